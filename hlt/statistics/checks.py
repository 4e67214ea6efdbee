"""Checks that catch wrong physics. Each warns, and none changes the data."""

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.errors import listing, warn
from hlt.statistics.correlator import Correlator
from hlt.statistics.folding import mirror_pairs

_SIGNIFICANT = 5.0


def _pull(series: Floats, to_error: float) -> float:
    """The mean in units of its error, which is `to_error` times the scatter of the rows."""
    size = np.abs(series).max()
    if size == 0:
        return 0.0
    scatter = np.std(series / size, ddof=1) if len(series) > 1 else 0.0
    # Few rows make a noisy estimate of the error, and large pulls more likely.
    return float(abs(np.mean(series / size)) / (scatter * to_error + 1e-15) / (1 + 8 / len(series)))


def asymmetry(
    values: Floats, times: Integers, mirror: int, extent: int, to_error: float
) -> tuple[int, float] | None:
    """The slice where C(T − t) = mirror·C(t) fails worst, with the relative size, or None."""
    worst, largest = None, _SIGNIFICANT
    for early, late in zip(*mirror_pairs(times, extent), strict=True):
        difference = values[:, early] - mirror * values[:, late]
        size = abs(values[:, early].mean()) + abs(values[:, late].mean())
        if (pull := _pull(difference, to_error)) > largest and abs(difference.mean()) > 1e-9 * size:
            worst, largest = (int(times[early]), float(abs(difference.mean()) / size)), pull
    return worst


def check_symmetry(
    values: Floats, times: Integers, boundary: str, extent: int, to_error: float
) -> None:
    mirror = BOUNDARIES[boundary].mirror
    if mirror and (found := asymmetry(values, times, mirror, extent, to_error)):
        warn(
            f"The data are declared {boundary}, but are not symmetric: C({found[0]}) and "
            f"{'−' * (mirror < 0)}C({extent - found[0]}) differ by {found[1]:.1%} of their sum, "
            "far beyond their errors. Check `boundary`, `time_extent` and the source's position."
        )
    size = np.abs(values.mean(axis=0))
    if not mirror and len(size) > 5 and size[-1] > max(0.3 * size[1], 2 * size[len(size) // 2]):
        warn("The data are declared open, but rise again towards the last slice. Check `boundary`.")


def check_imaginary(real: Floats, imaginary: Floats, times: Integers, to_error: float) -> None:
    large = [
        int(t)
        for column, t in enumerate(times)
        if abs(imaginary[:, column].mean()) > 0.02 * abs(real[:, column].mean())
        and _pull(imaginary[:, column], to_error) > _SIGNIFICANT
    ]
    if large:
        warn(
            f"A large imaginary part was left out, at t = {listing(large, 4)}. Check the phase of "
            "the operators. `part` under `data` chooses which part is analysed."
        )


def check_duplicates(values: Floats, numbers: list[Integers]) -> None:
    first_seen: dict[int, int] = {}
    copies = [
        (earlier, row)
        for row in range(len(values))
        if (earlier := first_seen.setdefault(hash(values[row].tobytes()), row)) != row
    ]
    if copies:
        warn(
            f"{len(copies)} measurements are duplicates of earlier ones: number "
            f"{copies[0][1] + 1} equals number {copies[0][0] + 1}. They make errors too small."
        )
    for chain in numbers:
        found, counts = np.unique(chain, return_counts=True)
        if (counts > 1).any():
            warn(
                f"Duplicate configuration numbers: {listing(found[counts > 1], 4)}. Remove them, "
                "bin the sources of one configuration, or give `replicas` for separate chains."
            )
        elif not ((np.diff(chain) > 0).all() or (np.diff(chain) < 0).all()):
            warn("The configuration numbers are out of order, which hides autocorrelation.")


def check_scatter(rows: Floats, mean: Floats, deviation: Floats) -> None:
    """Rows that scatter too little to be measurements, or one that lies far from the rest."""
    varying = deviation > 0
    if not varying.any():
        return
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = (deviation / np.abs(mean))[varying]
    # Noise that grows with t can lift the late slices of a jackknife to an ordinary size.
    early = float(relative[: len(relative) // 4 + 1].max())
    pulls = [np.abs(row - mean)[varying] / deviation[varying] for row in (rows[0], rows[-1])]
    has_central_row = len(rows) > 9 and len(mean) > 3 and min(map(np.max, pulls)) < 1e-3
    if relative.max() < 0.005 or early < 0.002 or has_central_row:
        sign = "one is the mean" if has_central_row else f"early slices scatter by {early:.2%}"
        warn(
            f"The rows look already resampled: {sign}. If they are bootstrap or jackknife "
            "samples, say so with `resampled`, or the errors are far too small."
        )
    if len(rows) > 9:
        furthest = np.maximum(rows.max(axis=0) - mean, mean - rows.min(axis=0))
        share = (furthest[varying] / deviation[varying]) ** 2 * len(rows) / (len(rows) - 1) ** 2
        if share.max() > 0.5 + 6 / len(rows):
            column = np.flatnonzero(varying)[np.argmax(share)]
            row = int(np.argmax(np.abs(rows[:, column] - mean[column])))
            warn(
                f"Measurement {row + 1} alone makes {share.max():.0%} of the variance in column "
                f"{column + 1}. Is it damaged, or an exceptional configuration?"
            )


def oscillates(correlator: Correlator) -> bool:
    """Whether the sign of C, or of the fourth difference of log|C|, alternates significantly."""
    mean = correlator.mean
    clear = np.abs(mean) > 4 * correlator.error
    if len(mean) < 9:
        return False
    size = np.where(clear, np.abs(mean), 1.0)
    stencil = np.diff(np.eye(len(mean)), 4, axis=0)
    fourth = stencil @ np.log(size)
    slopes = stencil * np.where(clear, correlator.error / size, 1e3)
    errors = np.sqrt(np.abs(((slopes @ correlator.correlation) * slopes).sum(axis=1)))
    for values, significant in ((mean, clear), (fourth, np.abs(fourth) > 4 * errors + 1e-9)):
        signs = np.sign(values) * significant
        if (np.convolve(signs[1:] * signs[:-1] < 0, np.ones(4), "valid") == 4).any():
            return True
    return False


def check_oscillation(correlator: Correlator) -> None:
    if oscillates(correlator):
        warn(
            "The correlator has a (−1)^t oscillation, as staggered data do, which no ρ(E) "
            "describes. Use every second slice, as in `times: [2, last, 2]`; the result then "
            "holds the states of both parities."
        )
