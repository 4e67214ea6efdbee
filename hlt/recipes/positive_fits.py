"""Non-negative spectra that fit the data: sharp ones, and ones that are smooth at high energy."""

import math
from collections.abc import Iterator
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

_SPACING = 0.04
_REACH = 8.0
_LATEST_START = 3
_MOST_PERFECT = 0.1
_WIDTHS = (0.12, 0.75)


def later_starts(job: Job) -> Iterator[Job]:
    """The job itself, then without its first slices.

    Lattice artefacts break positivity over a few slices only. To go further would hide a
    negative state, and then quote a number that ignores it.
    """
    times = job.basis.times
    for t in times[: max(1, len(times) - 3)]:
        if t <= times[0] + _LATEST_START:
            yield job.starting_at(t)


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
    return float(min(max(measure.e0 + _REACH, beyond), measure.e_max))


def _least_squares(design: Floats, data: Floats) -> tuple[Floats, float]:
    """The weights of 0 or more with the least χ², and that χ²."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(design, axis=0) + 1e-300
    weights, residual = nnls(design / lengths, data, maxiter=100 * len(data) + 1000)
    return weights / lengths, residual**2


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
        """Even in log E, and finer where the data want a peak: finest at the ground state."""
        basis, e0 = self.job.basis, self.job.measure.e0
        top = _top(self.job.targets, self.job.measure)
        low = min(max(e0, 0.1 / basis.times[-1]), (e0 + top) / 2)
        count = max(math.ceil(math.log(top / low) / _SPACING), 30)
        grid = np.unique([e0, *np.geomspace(low, top, count + 1)])
        for level in range(1, 6):
            weights, _ = _least_squares(self.whitening @ basis.values(grid), self.data)
            peaks = grid[weights > 0]
            if level > 2:
                peaks = peaks[peaks < 1.1 * self._late_energy(grid, weights)]
            new = np.outer(peaks, np.exp(_SPACING / 3**level * np.array([-2, -1, 1, 2]))).ravel()
            grid = np.union1d(grid, new[(new > e0) & (new < top)])
            grid = grid[np.diff(grid, prepend=-1) > 1e-9]
        return grid

    def _late_energy(self, energies: Floats, weights: Floats) -> float:
        """The mean energy that the later slices see."""
        values = self.job.basis.values(energies)
        seen = weights * values[2 * len(values) // 3]
        return float(seen @ energies / seen.sum()) if seen.any() else float(energies[1])

    @cached_property
    def design(self) -> Floats:
        return self.whitening @ self.job.basis.values(self.energies)

    @cached_property
    def central(self) -> tuple[Floats, float]:
        return _least_squares(self.design, self.data)

    def sharp_and_smooth(self, noise: Floats, rng: Generator) -> tuple[Floats, Floats]:
        """Two fits to the data plus each row of whitened noise, as weights on `energies`.

        The best fit is always a few peaks, even to a continuum, and its peaks stay put under
        resampling. Alone, it would give errors that are too small for a smooth ρ.
        """
        anchor = max(self.energies[0], 0.75 * self._late_energy(self.energies, self.central[0]))
        sharp, smooth, perfect = [], [], 0
        for data in self.data + noise:
            weights, chi2 = _least_squares(self.design, data)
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
        weights, chi2 = _least_squares(design, data)
        return np.concatenate([weights[:split], bumps @ weights[split:]]), chi2
