"""The record of a result, and how its errors combine."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from hlt.arrays import Flags, Floats, Integers

POOR_MATCH = 0.2
"""A built function is a poor match where √(A/A₀) or |δ| is above this."""
FLAGS = {
    "volumes_disagree": "the two largest volumes disagree",
    "poor_continuum_fit": "the fit in a is poor",
    "long_extrapolation": "the extrapolation in a is long",
    "poor_width_fit": "the fit in σ is poor",
    "near_threshold": "a threshold is too near for σ → 0",
    "unsettled": "the density still changes fast with σ",
}
"""Why a limit may be wrong."""
_JITTERS = [(0, 0), (1e-11, 0), (1e-9, 0), *((1e-9, 10.0**power) for power in range(-20, -9))]


def definite(covariance: Floats) -> Floats:
    """Exactly symmetric, and with no eigenvalue that rounding makes negative.

    Few sources give many energies, so most eigenvalues are 0. Other tools test their sign.
    """
    covariance, given = (covariance + covariance.T) / 2, np.isfinite(np.diag(covariance))
    block = covariance[np.ix_(given, given)]
    if not np.isfinite(block).all() or not block.any():
        return covariance
    variances = np.diag(block)
    for relative, absolute in _JITTERS:
        trial = block + np.diag(relative * variances + absolute * variances.max())
        if np.linalg.eigvalsh(trial)[0] >= 0:
            break
    covariance[np.ix_(given, given)] = trial
    return covariance


def error_fields(
    rho: Floats, samples: Floats, shifts: Floats, syst_weight: float = 1.0, is_final: bool = True
) -> dict[str, Any]:
    """A result's errors: total = √(stat² + (syst_weight·syst)²), and NaN where ρ is."""
    blank = 0 * rho
    if len(samples):
        scatter = (samples - samples.mean(axis=0)) / math.sqrt(len(samples) - 1)
    else:
        scatter = blank[None, :]
    stat, syst = np.linalg.norm(scatter, axis=0), np.linalg.norm(shifts, axis=0) + blank
    covariance = scatter.T @ scatter + syst_weight**2 * (shifts.T @ shifts)
    return {
        "stat": stat,
        "syst": syst,
        "total": np.hypot(stat, syst_weight * syst),
        "covariance": definite(covariance) if is_final else covariance,
    }


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A smeared spectral density for one recipe and one width, in lattice units.

    The arrays run over `energy`. An energy without a result holds NaN.
    """

    KIND: ClassVar[str] = "hlt-spectrum"

    recipe: str
    kernel: str
    weight: float
    sigma: float
    e0: float
    times: Integers
    """The slices that were used."""
    energy: Floats
    rho: Floats
    lambda_: Floats
    delta: Floats
    """δ(E⋆, E⋆) = 1 − Δ̄/Δ."""
    A: Floats
    B: Floats
    mismatch: Floats
    """√(A/A₀), the relative distance of the built function from its target."""
    numerical_error: Floats
    """A bound on what rounding did to `rho`."""
    coefficients: Floats
    """g, as energies × `times`, and × K × K where a whole matrix was used."""
    samples: Floats
    """ρ on each resample, as samples × energies. Empty for exact data."""
    shifts: Floats
    """Systematic shifts, as sources × energies. They add in quadrature to `syst`."""
    true: Floats | None = None
    """A model's exact smeared density."""
    ground_share: Floats | None = None
    """Where a positive spectrum fits: the ground state's part of ρ, and its error, as two rows."""
    details: dict[str, Floats] = field(default_factory=dict)
    """Curves for the figures. Their names may change between releases."""
    warnings: list[str] = field(default_factory=list)
    stat: Floats
    syst: Floats
    total: Floats
    covariance: Floats
    """Of ρ between energies. Its diagonal is `total`²."""
    lower: Floats | None = None
    upper: Floats | None = None
    confidence: float | None = None
    """The confidence of `lower` and `upper`, the bounds for ρ ≥ 0."""
    mass: float | None = None
    mass_error: float | None = None
    lattice_spacing: str | None = None
    label: str = ""
    """`synthetic` or `synthetic stand-in`, where the data come from a model."""
    volume: float | None = None
    """A model's L."""
    units: str = "lattice"
    """`lattice`, or `MeV` for a comparison in physical units."""
    p_value: Floats | None = None
    """For a limit in the volume or the width: how well its assumption fits at each energy."""
    disagrees: Flags | None = None
    """Where another recipe of the ensemble differs beyond the errors of both."""
    below_ground_state: Flags | None = None
    """Where ρ is below `ground_share` beyond its error."""
    unresolved: Flags | None = None
    """Where the data do not decide ρ, for a recipe that does not judge that by the match."""
    intervals: Floats | None = None
    """For a posterior: the lower and upper ends at 68%, then at 95%, as four rows."""
    across_widths: str = "paired"
    """Whether the rows of `shifts` at two widths are the `same` draws, `paired` or `unrelated`."""
    shift_names: list[str] = field(default_factory=list)
    """The source of each row of `shifts`. Without them, all are of the reconstruction."""
    scale_error: float = 0.0
    """The relative error of `lattice_spacing`. NaN where the terms of a sum disagree on it."""
    onsets: Floats | None = None
    """Of a result that was made from several: the ground state of each, or else its E₀."""
    series: Floats | None = None
    """The powers of σ in the smearing error, where they are known."""
    flags: dict[str, Flags] = field(default_factory=dict)
    """For a limit: where each of the doubts in `FLAGS` applies."""
    modes: Floats | None = None
    """The scatter of `samples` along the few directions that all results of its `origin` share."""
    origin: str = ""
    """Names the samples of the correlator."""
    draws: str = ""
    """Names the posterior that `shifts` are from."""

    @property
    def uses_matrix(self) -> bool:
        return self.coefficients.ndim == 4

    @property
    def poor_match(self) -> Flags:
        """Where no structure should be read from ρ: the built function is far from its target."""
        if self.unresolved is not None:
            return self.unresolved
        return (self.mismatch > POOR_MATCH) | (np.abs(self.delta) > POOR_MATCH)

    @property
    def poor_fit(self) -> Flags:
        """Where a limit has any of its `flags`."""
        return np.any([np.zeros(len(self.rho), bool), *self.flags.values()], axis=0)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.recipe}, {self.kernel}, sigma={self.sigma:.4g}, "
            f"{len(self.energy)} energies from {self.energy.min():.4g} to {self.energy.max():.4g})"
        )
