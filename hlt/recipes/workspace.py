"""The high-precision work on one correlator, which its recipes and widths share."""

from typing import NamedTuple

from hlt.arrays import Floats
from hlt.correlator.covariance import noise_matrix
from hlt.correlator.record import Correlator
from hlt.errors import collect_warnings, warn
from hlt.inverse.basis import Basis
from hlt.inverse.frame import Noise
from hlt.inverse.kernels import Kernel
from hlt.inverse.measure import Measure
from hlt.inverse.problem import Problem
from hlt.inverse.quadrature import Targets
from hlt.inverse.space import Space


class SpaceKey(NamedTuple):
    """All that a `Space` depends on, besides the correlator."""

    basis: Basis
    measure: Measure
    of: str
    form: str
    norm: float
    ridge: float
    spread_about: float | None


class Workspace:
    def __init__(self, correlator: Correlator, template: "Workspace | None" = None) -> None:
        """Mock data reuse the frames of a `template`, whose covariance is about the same."""
        self.correlator, self._template = correlator, template
        self._noises: dict[tuple[tuple[int, ...], str, str, float], tuple[Noise | None, list[str]]]
        self._noises = {}
        self._spaces: dict[SpaceKey, Space] = {}
        self._problems: dict[tuple[SpaceKey, Kernel, float, bytes, bool], Problem] = {}

    def space(self, key: SpaceKey) -> Space:
        convention = key.basis.times, key.of, key.form, key.norm
        if convention not in self._noises:
            with collect_warnings(pass_on=False) as warnings:
                self._noises[convention] = noise_matrix(self.correlator, *convention), warnings
        noise, warnings = self._noises[convention]
        for message in warnings:
            warn(message)
        if key not in self._spaces:
            with collect_warnings(pass_on=False):
                like = self._template.space(key) if self._template else None
            self._spaces[key] = Space(
                key.basis, key.measure, noise, key.ridge, key.spread_about, like=like
            )
        return self._spaces[key]

    def problem(self, key: SpaceKey, targets: Targets, areas: Floats | None) -> Problem:
        space = self.space(key)
        whole = key, targets.kernel, targets.sigma, targets.centres.tobytes(), areas is None
        return self._problems.setdefault(whole, Problem(space, targets, areas))
