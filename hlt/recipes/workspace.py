"""The high-precision work on one correlator, which its recipes and widths share."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Floats
from hlt.correlator.record import Correlator
from hlt.errors import HltError, Notice, Refusal, collect_warnings, listing
from hlt.fitting.slices import Slices
from hlt.inverse.basis import Basis
from hlt.inverse.frame import Noise
from hlt.inverse.measure import Measure
from hlt.inverse.problem import Problem
from hlt.inverse.quadrature import Targets
from hlt.inverse.space import Space


class SpaceKey(NamedTuple):
    """A key holds all that a `Space` depends on, besides the correlator."""

    basis: Basis
    measure: Measure
    of: str
    form: str
    norm: float
    ridge: float
    spread_about: float | None


class Workspace:
    """A workspace keeps each noise, space and problem of one correlator, so none is built twice."""

    def __init__(self, correlator: Correlator, template: "Workspace | None" = None) -> None:
        """Mock data reuse the frames of a `template`, whose covariance is about the same."""
        self.correlator, self._template = correlator, template
        self._noises: dict[tuple[Any, ...], tuple[Noise | None, list[Notice]]] = {}
        self._spaces: dict[SpaceKey, Space] = {}
        self._problems: dict[tuple[SpaceKey, Hashable, bool], Problem] = {}
        self._slices: dict[tuple[int, ...], Slices] = {}
        self._steadied: dict[tuple[int, ...], Workspace] = {}

    def slices(self, times: tuple[int, ...]) -> Slices:
        """Return these slices of the correlator, with their weights for a fit."""
        return self._slices.setdefault(times, Slices(self.correlator, times))

    def steadied(self, times: tuple[int, ...]) -> "Workspace":
        """Return the workspace of the correlator whose size on these slices is held steady."""
        return self._steadied.setdefault(times, Workspace(self.slices(times).steadied.correlator))

    def space(self, key: SpaceKey) -> Space:
        """Return the space of this key, and issue the warnings about its covariance again."""
        convention = key.basis.times, key.of, key.form, key.norm
        if convention not in self._noises:
            with collect_warnings(pass_on=False) as warnings:
                self._noises[convention] = _make_noise(self.correlator, *convention), warnings
        noise, warnings = self._noises[convention]
        for notice in warnings:
            notice.issue()
        if key not in self._spaces:
            with collect_warnings(pass_on=False):
                like = self._template.space(key) if self._template else None
            self._spaces[key] = Space(
                key.basis, key.measure, noise, key.ridge, key.spread_about, like=like
            )
        return self._spaces[key]

    def problem(self, key: SpaceKey, targets: Targets, areas: Floats | None) -> Problem:
        space = self.space(key)
        problem_key = key, targets.key, areas is None
        return self._problems.setdefault(problem_key, Problem(space, targets, areas))


def require_fluctuations(correlator: Correlator, times: tuple[int, ...], norm: float = 1) -> None:
    """Raise an error if the data have no noise on one of these slices."""
    if (fixed := ~(correlator.element.error[correlator.columns(times)] / norm > 1e-290)).any():
        raise HltError(
            f"The data do not fluctuate at t = {listing(np.array(times)[fixed])}. Leave "
            "those slices out with `times`. For data without noise, set `exact: true` under `data`."
        )


def _make_noise(
    correlator: Correlator, times: tuple[int, ...], of: str, form: str, norm: float
) -> Noise | None:
    """Return Cov/C(0)² of the `measurements` or the `mean`, in `diagonal` or `full` form.

    Exact data have None.
    """
    if correlator.element.is_exact:
        return None
    require_fluctuations(correlator, times, norm)
    if (count := correlator.element.count if of == "measurements" else 1) is None:
        raise Refusal(
            "The covariance of single measurements needs their number. Give "
            "`configurations`, or set `covariance: {of: mean}`."
        )
    errors, correlation, _ = correlator.element.covariance(form, correlator.columns(times))
    return Noise(errors / norm * np.sqrt(count), correlation)
