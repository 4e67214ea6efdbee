"""Turn the rows of a file into a `Correlator`: find the source, fold and bin."""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.elements import resolve_element
from hlt.config.settings import PrepareSettings
from hlt.correlator.compression import compress
from hlt.correlator.folding import close_gaps, find_extent, fold
from hlt.correlator.given import Given
from hlt.correlator.measurements import Folding, Unfolded, bin_measurements, require_several
from hlt.correlator.operators import (
    has_phases,
    list_operators,
    pack_hermitian,
    set_positive_element,
)
from hlt.correlator.record import Correlator
from hlt.correlator.source_shift import shift_source_to_origin
from hlt.correlator.time_parity import convert_to_one_parity, find_parities
from hlt.correlator.unmeasured import mark_unmeasured_slices
from hlt.errors import HltError
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain
from hlt.montecarlo.covariance import Moments, matrix_root, remove_common_factor, split_covariance
from hlt.montecarlo.data import Data, MeanAndCovariance
from hlt.montecarlo.exact import Exact, last_places
from hlt.montecarlo.samples import Configurations, Samples
from hlt.reading.raw import Raw, require_slices

CHAIN_KEYS = ("skip", "stride", "bin", "replicas", "weights")
"""These settings apply only to single measurements along a Markov chain."""


def prepare(given: Given) -> tuple[Correlator, Unfolded]:
    """Return the folded correlator with its errors, and the unfolded rows for the checks."""
    settings = given.settings
    if BOUNDARIES[settings.boundary].is_line:
        return _prepare_modes(given)
    require_slices(given.raw)
    with_element = set_positive_element(given.raw, settings, must_mirror=True)
    raw, symptoms = shift_source_to_origin(with_element, settings, given.model)
    raw = close_gaps(raw if given.model else mark_unmeasured_slices(raw), settings.boundary)
    first = raw.first_time or 0
    times = first + np.arange(raw.values.shape[1])
    if len(times) < 3:
        raise HltError(f"The data have {len(times)} time slices; at least 3 are needed.")
    if settings.factor == 0:
        raise HltError("`factor` must not be 0.")
    extent = find_extent(raw.values.mean(axis=0), first, settings.boundary, raw.time_extent)
    if BOUNDARIES[settings.boundary].mirror and 2 * (first + 1) >= extent:
        raise HltError(f"The data start at t = {first}, which leaves nothing before T/2.")

    def fold_and_scale(values: Floats) -> Floats:
        rows = fold(values, times, settings.boundary, extent)
        rows *= settings.factor
        return rows

    raw = _unify_matrix(raw, times, extent, settings)
    element, matrix, unfolded = _build_data(raw, given, fold_and_scale)
    correlator = Correlator(
        boundary=settings.boundary,
        time_extent=extent,
        times=times[: len(element.mean)],
        undefined=np.array(sorted(raw.undefined)) if raw.undefined else None,
        data=matrix or element,
        element=element,
        symptoms=symptoms,
        model=given.model,
    )
    if matrix is None:
        return correlator, unfolded
    vectors = resolve_element(settings.element, names := list_operators(raw))
    correlator = replace(correlator, operators=names, vectors=vectors)
    if correlator.is_off_diagonal:
        correlator = replace(correlator, element=matrix.like(correlator.element_rows))
    return correlator, unfolded


def _prepare_modes(given: Given) -> tuple[Correlator, Unfolded]:
    """Return a Green's function on the whole line, with its modes in place of slices.

    The data fix their own sign, so only the size of `factor` counts.
    """
    raw, line, symptoms = compress(given)
    settings = given.settings
    if not (factor := abs(settings.factor)):
        raise HltError("`factor` must not be 0.")
    if raw.covariance is not None and given.raw.axis and not settings.configurations:
        settings = settings.model_copy(update={"configurations": given.raw.axis.bins})
    data, _, rows = _build_data(raw, replace(given, settings=settings), lambda rows: factor * rows)
    correlator = Correlator(
        boundary=settings.boundary,
        time_extent=len(data.mean),
        times=np.arange(len(data.mean)),
        line=line,
        data=data,
        element=data,
        symptoms=symptoms,
    )
    return correlator, rows


def _unify_matrix(raw: Raw, times: Integers, extent: int, settings: PrepareSettings) -> Raw:
    """Make all entries of a matrix mirror alike about T/2, and note whether it is truly complex."""
    count = len(raw.values)
    to_error = {"bootstrap": 1, "jackknife": count**0.5}.get(settings.resampled or "", count**-0.5)
    if (signs := find_parities(raw, times, extent, settings, to_error)) is not None:
        matrix = convert_to_one_parity(raw, signs, times, extent, settings.boundary, to_error)
        middle = raw.matrix[:, times * 2 == extent][..., np.outer(signs, signs) < 0]
        if middle.size and not middle.any():
            # Folding has left the sinh without any noise there, which no fit could allow for.
            raw = replace(raw, undefined=frozenset({*(raw.undefined or ()), extent // 2}))
        raw = replace(raw, matrix=matrix)
    raw = set_positive_element(raw, settings)
    return replace(raw, has_phases=has_phases(raw.matrix, to_error))


def _build_data(
    raw: Raw, given: Given, fold_rows: Folding
) -> tuple[Data, Samples | None, Unfolded]:
    """Return the folded data of the correlator, those of the matrix or None, and the unfolded rows.

    This is the one place that tells the inputs apart: single measurements, resampled ones, exact
    values, and a mean with its covariance.
    """
    settings = given.settings
    kind = "exact" if raw.digits else "covariance" if raw.covariance is not None else None
    if kind and settings.resampled:
        raise HltError("`resampled` does not apply to exact data or a mean with its covariance.")
    if not (kind := kind or settings.resampled):
        if settings.configurations:
            raise HltError("`configurations` is for resampled data or a mean with its covariance.")
        return bin_measurements(raw, settings, fold_rows, given.weights)
    for key in CHAIN_KEYS:
        if getattr(settings, key) not in (PrepareSettings.model_fields[key].default, "auto"):
            raise HltError(f"`{key}` needs single measurements, but these data are {kind}.")
    if raw.digits:
        if not np.isfinite(raw.values).all():
            raise HltError("The exact data hold a value that is not a finite number.")
        exact = Exact(list(raw.digits), last_places(list(map(Decimal, raw.digits))))
        return exact.map(fold_rows), None, Unfolded(raw)
    if raw.covariance is None:
        return _build_from_samples(raw, kind, settings.configurations, fold_rows)
    mean, deviation, correlation = moments = _build_moments(raw.values[0], raw.covariance)
    if not BOUNDARIES[settings.boundary].is_line:
        _reject_correlation_or_inverse(moments)
    # Rows that have this mean and covariance let the checks run as for samples.
    spread = matrix_root(correlation).T * deviation * math.sqrt(len(mean) - 0.5)
    mock = replace(raw, values=mean + np.vstack([spread, -spread]), imaginary=None)
    data = MeanAndCovariance(moments, settings.configurations, settings.configurations)
    rest, factor_error = remove_common_factor(data.map(fold_rows).moments)
    return replace(data, moments=rest, factor_error=factor_error), None, Unfolded(mock)


def _build_from_samples(
    raw: Raw, kind: str, configurations: int | None, fold_rows: Folding
) -> tuple[Samples, Samples | None, Unfolded]:
    """Fold bootstrap or jackknife samples, and scale them so that their scatter is the error.

    Return the samples of the correlator, those of the matrix or None, and the unfolded rows.
    """
    count, is_jackknife = len(raw.values), kind == "jackknife"
    require_several(count, "sample")
    # The jackknife's variance is (N − 1)/N·Σ(x − x̄)²; the bootstrap's is that of its samples.
    to_error = (count - 1) / math.sqrt(count) if is_jackknife else 1.0

    def fold_and_widen(values: Floats) -> Floats:
        mean = (rows := fold_rows(values).reshape(count, -1)).mean(axis=0)
        return mean + (rows - mean) * to_error if is_jackknife else rows

    rows, used = fold_and_widen(raw.values), Configurations(np.arange(count), count)
    samples = Samples(rows, used, kind, configurations, weighted_count=raw.worth)
    # Each jackknife sample lacks one measurement, so the samples still show the chain's history.
    history = History(np.arange(count)) if is_jackknife else None
    if history and (chain := Chain.of(samples.rows, history)).is_correlated:
        samples = replace(samples, chain=chain, may_inflate=True)
    matrix = None if raw.matrix is None else samples.like(fold_and_widen(pack_hermitian(raw)))
    return samples, matrix, Unfolded(raw, to_error, history)


def _build_moments(mean: Floats, covariance: Floats) -> Moments:
    """Return the mean, its errors and their correlations, if the matrix can be its covariance."""
    if covariance.shape != mean.shape * 2:
        raise HltError(
            f"`covariance` has the shape {covariance.shape}; the mean has {len(mean)} slices."
        )
    if np.isfinite(covariance).all() and (np.diag(covariance) >= 0).all():
        deviation, correlation = split_covariance(covariance)
        is_symmetric = np.abs(covariance - covariance.T) <= 1e-5 * np.outer(deviation, deviation)
        if is_symmetric.all() and np.linalg.eigvalsh(correlation)[0] > -1e-5:
            return Moments(mean, deviation, correlation)
    raise HltError("`covariance` is not a symmetric matrix without negative eigenvalues.")


def _reject_correlation_or_inverse(moments: Moments) -> None:
    """Raise an error if the covariance seems to be a correlation matrix or an inverse.

    Both are symmetric and positive too, so only the size of the errors against the mean shows them.
    """
    size, (_, error, correlation) = np.abs(moments.mean), moments
    is_noise = bool((size < error).all())
    if np.allclose(error, 1, 1e-6, 0) and (is_noise or np.count_nonzero(correlation) > len(size)):
        raise HltError(
            "`covariance` has 1 all along its diagonal, so it is a correlation matrix. Multiply "
            "each entry by the errors of its two slices."
        )
    if error.all() and size.all() and np.ptp(size):
        if_inverted = np.sqrt(np.abs(np.diag(np.linalg.pinv(correlation, hermitian=True)))) / error
        is_reversed = error.max() > 30 * error.min() and (
            np.corrcoef(np.log([size, error]))[0, 1] < -0.9
        )
        if (is_noise or is_reversed) and (size > 5 * if_inverted).any():
            raise HltError(
                "`covariance` seems to be the inverse of one: its errors "
                f"{'exceed C on every slice' if is_noise else 'grow as fast as C falls'}, "
                "and those of its inverse do not. Give the covariance of the mean itself."
            )
