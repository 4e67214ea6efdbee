"""These checks catch wrong physics. None changes the data.

Some warn at once. The others give symptoms, which have several possible causes: the step that
tests the model finds out which.
"""

import math
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hlt.arrays import TINY, Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import find_mirror_pairs
from hlt.correlator.operators import list_operators
from hlt.correlator.record import Symptoms
from hlt.errors import HltError, collect_warnings, listing, warn
from hlt.montecarlo.autocorrelation import History
from hlt.reading.raw import Raw, list_replica_rows

_SIGNIFICANT = 5.0
"""A mean counts as different from 0 beyond this many errors."""
CONTACT_SLICES = 2
"""A contact term can put the peak of a correlator this many slices after its source."""
_NOT_HERMITIAN = 4.5
"""An entry of a matrix counts as different from its mirror image beyond this many errors."""
_ALIKE = 0.06
"""Rows are far more alike than all if they differ by this share of the range that holds 80% of all.
Independent ones differ by 0.37 of it, and neighbours in a chain with τ = 25 by 0.075."""


@dataclass(frozen=True)
class Scatter:
    """This says how the scatter of the rows gives the error of their mean."""

    to_error: float
    """The standard deviation of independent rows, times this factor, is the error of their mean."""
    history: History | None = None
    slowest: float = 0.5
    """This is the chain's longest τ_int, in measurements. Independent rows have 0.5."""

    def pull(self, series: Floats) -> float:
        """Return the mean of a series in units of its error, with allowance for autocorrelation.

        The error is std·to_error·√(2τ)·(1 + 16τ/N), for N rows with the autocorrelation time τ. The
        last factor is a margin for short chains.
        """
        size = np.abs(series).max()
        if size == 0:
            return 0.0
        deviation = np.std(series / size, ddof=1) if len(series) > 1 else 0.0
        naive = float(np.mean(series / size) / (deviation * self.to_error + 1e-15))
        tau = self.slowest
        if self.history and abs(naive) > _SIGNIFICANT:
            tau = max(tau, self.history.autocorrelation(series[:, None]).tau[0])
        # Few independent rows make a noisy estimate of the error, and large pulls more likely.
        return naive / math.sqrt(2 * tau) / (1 + 16 * tau / len(series))


def find_symptoms(
    values: Floats,
    imaginary: Floats | None,
    times: Integers,
    extent: int,
    settings: PrepareSettings,
    scatter: Scatter,
) -> Symptoms:
    """Return the signs of a wrong geometry in the unfolded rows. Warn of a large imaginary part."""
    if imaginary is not None:
        _check_imaginary(values, imaginary, times, scatter)
    return _detect_fermion(values, times, scatter) | _detect_wrong_geometry(
        values, times, extent, settings, scatter
    )


def _detect_fermion(values: Floats, times: Integers, scatter: Scatter) -> Symptoms:
    """Return a symptom if the data look like a fermion's propagator at a temperature.

    Such a G(τ) falls from both ends without being symmetric, and G(0) + G(β) = ±1.
    """
    size, ends = np.abs(values.mean(axis=0)), np.abs(values[:, 0] + values[:, -1])
    lower = min(size[0], size[-1])
    if abs(ends.mean() - 1) > 0.01 or not 0.02 < lower < 1 or size[len(size) // 2] > lower:
        return {}
    if values[:, 0].mean() * values[:, -1].mean() < 0:
        return {}
    if abs(ends.mean() - 1) > 1e-6 and abs(scatter.pull(ends - 1)) > 3:
        return {}
    extents = len(times), len(times) - 1
    if times[0] or not all(
        _detect_asymmetry(values, times, "periodic", extent, scatter) for extent in extents
    ):
        return {}
    text = "The first and the last slice add up to 1, as those of a fermion's thermal G(τ) do."
    return {"fermion": text}


def _detect_wrong_geometry(
    values: Floats, times: Integers, extent: int, settings: PrepareSettings, scatter: Scatter
) -> Symptoms:
    """Return a symptom if the data lack the boundary's symmetry, or if open data peak late."""
    if BOUNDARIES[settings.boundary].mirror:
        return _detect_asymmetry(values, times, settings.boundary, extent, scatter)
    if settings.direction == "backward":
        return {}
    # The two parities of a staggered correlator may cancel on the slice of the source.
    is_cancelled = settings.staggered and np.argmax(np.abs(values.mean(axis=0))) == 1
    cusp = {} if is_cancelled else _detect_cusp(values, times, scatter)
    if not cusp or settings.source_time is None:
        return cusp
    size, (text,) = np.abs(values.mean(axis=0)), cusp.values()
    if np.argmax(size) > CONTACT_SLICES:
        return {"source": text}
    # A stated source may have a small C(0). One that looks like a slice before it is a doubt.
    is_lost = settings.source_time != 0 and 0 < size[0] < 0.02 * size.max()
    return {"peak": text} if is_lost or "source" in cusp else {}


def _detect_asymmetry(
    values: Floats, times: Integers, boundary: str, extent: int, scatter: Scatter
) -> Symptoms:
    """Return a symptom that names the slice where C(T − t) = ±C(t) fails worst, if it fails."""
    mirror, worst, largest = BOUNDARIES[boundary].mirror, Symptoms(), _SIGNIFICANT
    for early, late in zip(*find_mirror_pairs(times, extent), strict=True):
        difference, t = values[:, early] - mirror * values[:, late], times[early]
        gap, size = abs(difference.mean()), np.abs(values[:, [early, late]].mean(axis=0)).sum()
        if (pull := abs(scatter.pull(difference))) > largest and gap > 1e-9 * size:
            largest = pull
            worst["asymmetry"] = (
                f"The data are declared {boundary}, but are not symmetric: C({t}) and "
                f"{'−' * (mirror < 0)}C({extent - t}) differ by {gap / size:.1%} of their sum, "
                "far beyond their errors."
            )
    return worst


def _detect_cusp(values: Floats, times: Integers, scatter: Scatter) -> Symptoms:
    """Return a symptom if C peaks after the first slice, and falls from there as from a source.

    A ρ of both signs can peak late too, but smoothly: its effective mass still rises there.
    """
    mean = values.mean(axis=0)
    peak = int(np.argmax(np.abs(mean)))
    if peak == 0 or len(mean) < 6:
        return {}
    before, top, after, further = (
        values[:, (peak + k) % len(mean)] / mean[peak] for k in (-1, 0, 1, 2)
    )
    first, mean_after, mean_further = values[:, 0] / mean[peak], after.mean(), further.mean()
    if scatter.pull(top - first * np.sign(first.mean())) < 4 or not 0 < mean_further < mean_after:
        return {}
    # m(s) − m(s + 1) = ln C(s) − 2 ln C(s + 1) + ln C(s + 2), to first order in each row.
    fall = (
        math.log(mean_further / mean_after**2)
        + top
        - 2 * after / mean_after
        + further / mean_further
    )
    if scatter.pull(fall) < -3 or math.log(mean_after) > 0.7 * math.log(mean_further / mean_after):
        return {}
    text = f"The correlator peaks at t = {times[peak]}, as it would at its source"
    if abs(scatter.pull(before - after)) < 4 and abs(before.mean() - mean_after) < 0.3 * (
        1 - mean_after
    ):
        return {"source": f"{text}, and falls alike on both sides."}
    return {"peak": f"{text}."}


def _check_imaginary(real: Floats, imaginary: Floats, times: Integers, scatter: Scatter) -> None:
    """Warn if the imaginary part is significant, and over 2% of the real one, on some slice."""
    large = [
        int(t)
        for column, t in enumerate(times)
        if abs(imaginary[:, column].mean()) > 0.02 * abs(real[:, column].mean())
        and abs(scatter.pull(imaginary[:, column])) > _SIGNIFICANT
    ]
    if large:
        warn(
            "imaginary-part",
            f"A large imaginary part was left out, at t = {listing(large, 4)}. Check the phase of "
            "the operators, then say which part to analyse: `part: real` or `imaginary` under "
            "`data`.",
        )


def check_zeros(values: Floats, places: Integers) -> None:
    """Raise an error if a measurement is 0 on every slice, while the others never come near 0.

    `places` are the rows' positions in the file.
    """
    if (is_zero := ~values.any(axis=1)).any() and len(others := values[~is_zero]) > 2:
        others = others / np.abs(others).max()
        if (np.abs(others.mean(axis=0)) > 3 * others.std(axis=0)).any():
            raise HltError(
                f"Measurement {listing(places[is_zero] + 1, 4)} (counted from 1) is 0 on every "
                "slice, as a failed job leaves it. Repair or remove it."
            )


def check_copies(values: Floats, places: Integers) -> None:
    """Warn if a row equals an earlier one. `places` are the rows' positions in the file."""
    first_seen: dict[int, int] = {}
    copies = [
        sorted(places[[earlier, row]] + 1)
        for row in range(len(values))
        if (earlier := first_seen.setdefault(hash(values[row].tobytes()), row)) != row
    ]
    if copies:
        warn(
            "copies",
            f"{len(copies)} measurements are duplicates of earlier ones: number {copies[0][1]} "
            f"equals number {copies[0][0]}. They make errors too small, so remove them.",
        )


def check_numbers(raw: Raw, bin_size: int | None) -> None:
    """Warn if configuration numbers are ambiguous, or repeat in different bins.

    The rows of one configuration must share a bin. `bin_size` is None for automatic bins, which
    need only that such rows stand together.
    """
    if raw.several_numbers and bin_size == 1:
        warn(
            "several-numbers",
            "Several numbers vary in the names of the files, which are read as one chain. List "
            "one glob for each replica, or `bin` the sources of a configuration.",
        )
    for chain in (
        [] if raw.numbers is None else [raw.numbers[rows] for rows in list_replica_rows(raw)]
    ):
        distinct, counts = np.unique(chain, return_counts=True)
        is_grouped = np.count_nonzero(np.diff(chain)) < len(distinct)
        is_split = bin_size is not None and (np.diff(chain)[bin_size - 1 :: bin_size] == 0).any()
        if is_split or not is_grouped:
            warn(
                "duplicate-numbers",
                f"Duplicate configuration numbers: {listing(distinct[counts > 1], 4)}. "
                + (
                    "If they are several sources on a configuration, set `bin: auto`."
                    if is_grouped
                    else "Remove them, or give `replicas` for separate chains. If they are labels, "
                    "such as momenta, name them in `columns` under `data`, and `select` one."
                ),
            )


def detect_resampled_rows(rows: Floats, mean: Floats, deviation: Floats) -> Symptoms:
    """Return a symptom if one row is the mean, or the rows scatter too little for measurements."""
    if not (varying := deviation > 0).any():
        return {}
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = (deviation / np.abs(mean))[varying]
    # Noise that grows with t can lift the late slices of a jackknife to an ordinary size.
    early = float(relative[: len(relative) // 4 + 1].max())
    pulls = [np.abs(row - mean)[varying] / deviation[varying] for row in (rows[0], rows[-1])]
    text = "The rows look already resampled:"
    if len(rows) > 9 and len(mean) > 3 and min(map(np.max, pulls)) < 1e-3:
        return {"central row": f"{text} one is the mean."}
    if relative.max() < 0.005 or early < 0.002:
        return {"precision": f"{text} early slices scatter by {early:.2%}."}
    return {}


def mirror_confirms_errors(
    values: Floats, times: Integers, boundary: str, extent: int, scatter: Scatter
) -> bool:
    """Return whether C(t) and C(T − t) differ by about their error, as those of measurements do.

    Samples that were mistaken for measurements would differ by many times that.
    """
    early, late = find_mirror_pairs(times, extent)
    gaps = values[:, early] - BOUNDARIES[boundary].mirror * values[:, late]
    is_noisy = np.ptp(gaps, axis=0) > 1e-3 * np.ptp(values[:, early], axis=0)
    pulls = [scatter.pull(gap) for gap in gaps.T[is_noisy][:12]]
    return bool(BOUNDARIES[boundary].mirror and len(pulls) >= 5 and np.mean(np.square(pulls)) < 5)


def check_outlier(rows: Floats, mean: Floats, deviation: Floats, places: Integers) -> None:
    """Warn if a single measurement makes most of the variance of some slice."""
    if len(rows) < 10 or not (varying := deviation > 0).any():
        return
    furthest = np.maximum(rows.max(axis=0) - mean, mean - rows.min(axis=0))
    share = (furthest[varying] / deviation[varying]) ** 2 * len(rows) / (len(rows) - 1) ** 2
    if share.max() > 0.5 + 6 / len(rows):
        column = np.flatnonzero(varying)[np.argmax(share)]
        row = places[np.argmax(np.abs(rows[:, column] - mean[column]))]
        warn(
            "outlier",
            f"Measurement {row + 1} alone makes {share.max():.0%} of the variance in column "
            f"{column + 1}. Is it damaged, or an exceptional configuration?",
        )


def check_one_chain(rows: Floats, numbers: Integers | None) -> None:
    """Warn if late rows that lie k apart are far more alike than all rows, or the first ones, are.

    The order must show on a quarter of the slices. Neighbours with the same configuration `numbers`
    are alike anyway.
    """
    nearest = 1 + (numbers is not None and not np.diff(numbers).all())
    sample = rows[:5000, :: rows.shape[1] // 64 + 1]
    sample = sample[:, np.ptp(sample, axis=0) > 0]
    if not sample.size:
        return
    overall = np.subtract(*np.percentile(sample, [90, 10], axis=0))
    for lag in range(nearest, min(len(sample) // 10, 30) + 1):
        steps = np.abs(sample[lag:] - sample[:-lag])
        early, late = (
            np.median(part, axis=0) for part in (steps[: len(steps) // 8], steps[len(steps) // 2 :])
        )
        if np.mean(late < _ALIKE * np.maximum(overall, 3 * early)) > 0.25:
            order = f"The rows repeat a pattern of {lag}, as if several correlators took turns"
            if lag == 1:
                order = "The rows drift or jump, as if they were running averages, held several "
                order += "correlators one after the other, or were far from equilibrium"
            warn(
                "mixed-rows",
                f"{order}. All were averaged. Pick one correlator with `select` or `index`, or "
                "drop the start of the chain with `skip`. `hlt inspect --figure` shows the rows.",
            )
            return


def check_entries(
    raw: Raw, times: Integers, extent: int, settings: PrepareSettings, scatter: Scatter
) -> None:
    """Warn of faults in the diagonal and the first row of a matrix, before it is folded.

    Warn too if the matrix is not Hermitian.
    """
    matrix, names = raw.matrix, list_operators(raw)
    _check_hermitian(matrix, names, times, scatter)
    text_and_entries: dict[str, list[str]] = {}
    # The first row shows an operator that mirrors unlike the others.
    for i, j in dict.fromkeys((row, k) for k in range(len(names)) for row in (k, 0)):
        entry = matrix[:, :, i, j]
        imaginary = entry.imag if np.iscomplexobj(entry) and i == j else None
        with collect_warnings(pass_on=False) as warnings:
            symptoms = find_symptoms(entry.real, imaginary, times, extent, settings, scatter)
            if raw.has_phases and i != j:
                symptoms = (
                    find_symptoms(entry.imag, None, times, extent, settings, scatter) | symptoms
                )
        kinds = {kind: text for kind, text in symptoms.items() if i == j or kind == "asymmetry"}
        for kind, text in (kinds | dict.fromkeys(["imaginary"], *warnings[:1])).items():
            if text:
                text_and_entries.setdefault(kind, [text]).append(f"[{names[i]}, {names[j]}]")
    for text, *entries in text_and_entries.values():
        warn("matrix-entry", f"In the matrix, at {listing(entries, 4)}: {text}")


def _check_hermitian(matrix: Floats, names: list[str], times: Integers, scatter: Scatter) -> None:
    """Warn if some C_ij(t) differs significantly from the complex conjugate of C_ji(t)."""
    failures = []
    parts = [np.real, np.imag][: 1 + np.iscomplexobj(matrix)]
    for (i, j), part in product(combinations(range(len(names)), 2), parts):
        difference = part(matrix[:, :, i, j] - matrix[:, :, j, i].conj())
        gap, size = np.abs(difference.mean(axis=0)), np.abs(matrix[:, :, i, j].mean(axis=0))
        difference /= np.abs(difference).max(axis=0) + TINY
        rough_pulls = np.abs(difference.mean(axis=0)) / (difference.std(axis=0) + 1e-15)
        column = int(np.argmax(rough_pulls * (gap > 1e-6 * size)))
        pull = abs(scatter.pull(difference[:, column]))
        if pull > _NOT_HERMITIAN and gap[column] > 1e-6 * size[column]:
            failures.append((pull, f"[{names[i]}, {names[j]}]", times[column]))
    if failures:
        (pull, entry, t), kind = max(failures), "Hermitian" if parts[1:] else "symmetric"
        pairs = len({entry for _, entry, _ in failures})
        warn(
            "asymmetric-matrix",
            f"The matrix is not {kind}: {entry} differs from its mirror image by {pull:.3g} "
            f"errors at t = {t} ({pairs} such pairs). It was made {kind}. That is wrong "
            "if the source and the sink have other operators, signs or normalisations.",
        )
