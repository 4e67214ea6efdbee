"""Non-negative spectra that fit the data: sharp ones, and ones that are smooth at high energy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from hlt.arrays import Floats
from hlt.errors import Refusal
from hlt.inverse.basis import Basis
from hlt.inverse.measure import Measure
from hlt.inverse.quadrature import Targets
from hlt.recipes.job import Job
from hlt.statistics.positive import adapted_grid, late_energy, later_starts, least_squares
from hlt.statistics.slices import REACH

_MOST_PERFECT = 0.1
_WIDTHS = (0.12, 0.75)


def later_jobs(job: Job) -> list[Job]:
    """The job itself, then without its first slices."""
    return [job.starting_at(times[0]) for times in later_starts(job.basis.times)]


def require_fast_decay(targets: Targets, basis: Basis, measure: Measure) -> None:
    """Positivity says nothing about energies where the kernel outlasts every basis function."""
    if math.isfinite(measure.e_max):
        return
    top = _top(targets, measure)
    energies = np.r_[np.linspace(measure.e0, top, 400)[1:], top * np.geomspace(1.01, 20, 30)]
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = np.abs(targets.weighted(energies, 2 * basis.times[0]))
    if not (ratio[:, energies > top].max(axis=1) <= 1e-3 * ratio.max(axis=1)).all():
        raise Refusal(
            f"The kernel {targets.kernel.name} falls more slowly than exp(−{basis.times[0]}·E), so "
            "the data set no limit on what high energies add. Set `e_max`."
        )


def _top(targets: Targets, measure: Measure) -> float:
    beyond = targets.centres.max() + 6 * targets.sigma
    return float(min(max(measure.e0 + REACH, beyond), measure.e_max))


@dataclass(frozen=True)
class PositiveFitter:
    """Fits ρ = Σ w_j δ(E − E_j), w_j ≥ 0, to whitened data."""

    job: Job
    whitening: Floats
    """Makes the errors of the data independent and of size 1."""

    @cached_property
    def data(self) -> Floats:
        return self.whitening @ self.job.mean

    @cached_property
    def energies(self) -> Floats:
        basis, measure = self.job.basis, self.job.measure

        def weights_at(grid: Floats) -> Floats:
            return least_squares(self.whitening @ basis.values(grid), self.data)[0]

        return adapted_grid(basis, measure.e0, _top(self.job.targets, measure), weights_at)

    @cached_property
    def design(self) -> Floats:
        return self.whitening @ self.job.basis.values(self.energies)

    @cached_property
    def central(self) -> tuple[Floats, float]:
        return least_squares(self.design, self.data)

    def sharp_and_smooth(self, noise: Floats, rng: Generator) -> tuple[Floats, Floats]:
        """Two fits to the data plus each row of whitened noise, as weights on `energies`.

        The best fit is always a few peaks, even to a continuum, and its peaks stay put under
        resampling. Alone, it would give errors that are too small for a smooth ρ.
        """
        late = late_energy(self.job.basis, self.energies, self.central[0])
        anchor = max(self.energies[0], 0.75 * late)
        sharp, smooth, perfect = [], [], 0
        for data in self.data + noise:
            weights, chi2 = least_squares(self.design, data)
            sharp.append(weights)
            perfect += chi2 < 1e-6
            width = math.exp(rng.uniform(*np.log(_WIDTHS)))
            onset = anchor * math.exp(rng.uniform(0, 1.2))
            allowed = chi2 + 2.5 + 3.5 * rng.exponential()
            for attempt in range(4):
                candidate, candidate_chi2 = self._smooth_fit(data, onset, width, rng.random())
                if candidate_chi2 < allowed:
                    weights = candidate
                    break
                onset, width = (onset, width / 2) if attempt % 2 else (1.4 * onset, width)
            smooth.append(weights)
        if perfect > _MOST_PERFECT * len(noise):
            # Then a whole range of spectra fits exactly, and the solver picks one end of it.
            raise Refusal(
                f"{len(self.data)} slices are too few for data this precise: they leave the "
                "positive fits undetermined. Use more `times`, or `bayes`, or `bounds`."
            )
        return np.array(sharp), np.array(smooth)

    def _smooth_fit(
        self, data: Floats, onset: float, width: float, offset: float
    ) -> tuple[Floats, float]:
        """Peaks below `onset`, and above it bumps of this width in log E."""
        split = min(int(np.searchsorted(self.energies, onset, "right")), len(self.energies) - 2)
        logs = np.log(self.energies[split:])
        centres = np.arange(logs[0] - width * offset, logs[-1] + width, width / 2)
        bumps = np.exp(-0.5 * ((logs[:, None] - centres) / width) ** 2)
        bumps *= np.gradient(self.energies[split:])[:, None]
        design = np.hstack([self.design[:, :split], self.design[:, split:] @ bumps])
        weights, chi2 = least_squares(design, data)
        return np.concatenate([weights[:split], bumps @ weights[split:]]), chi2
