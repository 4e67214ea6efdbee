"""From the rows of a file to a `Correlator`: find the source, fold and bin."""

import math
from dataclasses import replace
from decimal import Decimal

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.boundaries import BOUNDARIES
from hlt.config.elements import element_vectors
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import find_extent, fold
from hlt.correlator.gaps import close_gaps
from hlt.correlator.given import Given
from hlt.correlator.measurements import Folding, Unfolded, from_measurements, require_several
from hlt.correlator.operators import has_phases, operators_of, packed, with_guide
from hlt.correlator.record import Correlator
from hlt.correlator.source_shift import shift_source_to_origin
from hlt.correlator.time_parity import find_parities, with_one_parity
from hlt.errors import HltError
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain
from hlt.montecarlo.common_factor import without_common_factor
from hlt.montecarlo.covariance import Moments, matrix_root, split_covariance
from hlt.montecarlo.data import Data, MeanAndCovariance
from hlt.montecarlo.exact import Exact, last_places
from hlt.montecarlo.samples import Configurations, Samples
from hlt.reading.raw import Raw

CHAIN_KEYS = ("skip", "stride", "bin", "replicas", "weights")


def prepare(given: Given) -> tuple[Correlator, Unfolded]:
    settings = given.settings
    guided = with_guide(given.raw, settings, must_mirror=True)
    raw, symptoms = shift_source_to_origin(guided, settings, given.model)
    raw = close_gaps(raw, settings.boundary)
    first = raw.first_time or 0
    times = first + np.arange(raw.values.shape[1])
    if len(times) < 3:
        raise HltError(f"The data have {len(times)} time slices; at least 3 are needed.")
    if settings.factor == 0:
        raise HltError("`factor` must not be 0.")
    extent = find_extent(raw.values.mean(axis=0), first, settings.boundary, raw.time_extent)
    if BOUNDARIES[settings.boundary].mirror and 2 * (first + 1) >= extent:
        raise HltError(f"The data start at t = {first}, which leaves nothing before T/2.")

    def folded(values: Floats) -> Floats:
        rows = fold(values, times, settings.boundary, extent)
        rows *= settings.factor
        return rows

    raw = _as_one_kind(raw, times, extent, settings)
    element, matrix, unfolded = _data(raw, given, folded)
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
    vectors = element_vectors(settings.element, names := operators_of(raw))
    correlator = replace(correlator, operators=names, vectors=vectors)
    if correlator.is_off_diagonal:
        correlator = replace(correlator, element=matrix.like(correlator.element_rows))
    return correlator, unfolded


def _as_one_kind(raw: Raw, times: Integers, extent: int, settings: PrepareSettings) -> Raw:
    """A matrix whose entries all mirror alike, and that is real unless it has phases."""
    count = len(raw.values)
    to_error = {"bootstrap": 1, "jackknife": count**0.5}.get(settings.resampled or "", count**-0.5)
    if (signs := find_parities(raw, times, extent, settings, to_error)) is not None:
        matrix = with_one_parity(raw, signs, times, extent, settings.boundary, to_error)
        middle = raw.matrix[:, times * 2 == extent][..., np.outer(signs, signs) < 0]
        if middle.size and not middle.any():
            # Folding has left the sinh no noise of its own there, which no fit could allow for.
            raw = replace(raw, undefined=frozenset({*(raw.undefined or ()), extent // 2}))
        raw = replace(raw, matrix=matrix)
    raw = with_guide(raw, settings)
    return replace(raw, has_phases=has_phases(raw.matrix, to_error))


def _data(raw: Raw, given: Given, folded: Folding) -> tuple[Data, Samples | None, Unfolded]:
    """Of the values and of the matrix. This is the one place that tells the inputs apart."""
    settings = given.settings
    kind = "exact" if raw.digits else "covariance" if raw.covariance is not None else None
    if kind and settings.resampled:
        raise HltError("`resampled` does not apply to exact data or a mean with its covariance.")
    if not (kind := kind or settings.resampled):
        if settings.configurations:
            raise HltError("`configurations` is for resampled data or a mean with its covariance.")
        return from_measurements(raw, settings, folded, given.weights)
    for key in CHAIN_KEYS:
        if getattr(settings, key) not in (PrepareSettings.model_fields[key].default, "auto"):
            raise HltError(f"`{key}` needs single measurements, but these data are {kind}.")
    if raw.digits:
        if not np.isfinite(raw.values).all():
            raise HltError("The exact data hold a value that is not a finite number.")
        exact = Exact(list(raw.digits), last_places(list(map(Decimal, raw.digits))))
        return exact.map(folded), None, Unfolded(raw)
    if raw.covariance is None:
        return _from_samples(raw, kind, settings.configurations, folded)
    mean, deviation, correlation = found = _with_covariance(raw.values[0], raw.covariance)
    # Rows that have this mean and covariance let the checks run as for samples.
    spread = matrix_root(correlation).T * deviation * math.sqrt(len(mean) - 0.5)
    mock = replace(raw, values=mean + np.vstack([spread, -spread]), imaginary=None)
    data = MeanAndCovariance(found, settings.configurations, settings.configurations)
    rest, factor_error = without_common_factor(data.map(folded).moments)
    return replace(data, moments=rest, factor_error=factor_error), None, Unfolded(mock)


def _from_samples(
    raw: Raw, kind: str, configurations: int | None, folded: Folding
) -> tuple[Samples, Samples | None, Unfolded]:
    count, is_jackknife = len(raw.values), kind == "jackknife"
    require_several(count, "sample")
    # The jackknife's variance is (N − 1)/N·Σ(x − x̄)²; the bootstrap's is the samples' own.
    to_error = (count - 1) / math.sqrt(count) if is_jackknife else 1.0

    def scaled(values: Floats) -> Floats:
        mean = (rows := folded(values).reshape(count, -1)).mean(axis=0)
        return mean + (rows - mean) * to_error if is_jackknife else rows

    found = Samples(
        scaled(raw.values), Configurations(np.arange(count), count), kind, configurations
    )
    # Each jackknife sample lacks one measurement, so the samples still show the chain's history.
    history = History(np.arange(count)) if is_jackknife else None
    if history and (chain := Chain.of(found.rows, history)).is_correlated:
        found = replace(found, chain=chain, may_inflate=True)
    matrix = None if raw.matrix is None else found.like(scaled(packed(raw)))
    return found, matrix, Unfolded(raw, to_error, history)


def _with_covariance(mean: Floats, covariance: Floats) -> Moments:
    if covariance.shape != mean.shape * 2:
        raise HltError(
            f"`covariance` has the shape {covariance.shape}; the mean has {len(mean)} slices."
        )
    if np.isfinite(covariance).all() and (np.diag(covariance) >= 0).all():
        deviation, correlation = split_covariance(covariance)
        is_symmetric = np.abs(covariance - covariance.T) <= 1e-5 * np.outer(deviation, deviation)
        if is_symmetric.all() and np.linalg.eigvalsh(correlation)[0] > -1e-5:
            return _of_this_mean(Moments(mean, deviation, correlation))
    raise HltError("`covariance` is not a symmetric matrix without negative eigenvalues.")


def _of_this_mean(found: Moments) -> Moments:
    """Its correlation matrix and its inverse are symmetric and positive too."""
    size, (_, error, correlation) = np.abs(found.mean), found
    is_lost = bool((size < error).all())
    if np.allclose(error, 1, 1e-6, 0) and (is_lost or np.count_nonzero(correlation) > len(size)):
        raise HltError(
            "`covariance` has 1 all along its diagonal, so it is a correlation matrix. Multiply "
            "each entry by the errors of its two slices."
        )
    if error.all() and size.all() and np.ptp(size):
        of_inverse = np.sqrt(np.abs(np.diag(np.linalg.pinv(correlation, hermitian=True)))) / error
        is_reversed = error.max() > 30 * error.min() and (
            np.corrcoef(np.log([size, error]))[0, 1] < -0.9
        )
        if (is_lost or is_reversed) and (size > 5 * of_inverse).any():
            raise HltError(
                "`covariance` seems to be the inverse of one: its errors "
                f"{'exceed C on every slice' if is_lost else 'grow as fast as C falls'}, and those "
                "of its inverse do not. Give the covariance of the mean itself."
            )
    return found
