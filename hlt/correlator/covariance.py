"""The covariance that enters B[g], in each convention."""

import numpy as np

from hlt.arrays import Floats
from hlt.correlator.record import Correlator
from hlt.errors import HltError, Refusal, listing, warn
from hlt.inverse.frame import Noise

_SMALLEST_EIGENVALUE = 1e-12


def normalisation(correlator: Correlator, t: int) -> float:
    """|C(t)| for the slice that makes B dimensionless."""
    if t not in correlator.times:
        raise HltError(
            f"C({t}) normalises B, but the data run from t = {correlator.times[0]} to "
            f"{correlator.times[-1]}. Name one of those slices with `normalise_at`."
        )
    if not correlator.is_defined[column := t - correlator.times[0]]:
        raise HltError(f"C({t}) is undefined. Name another slice with `normalise_at`.")
    value = abs(float(correlator.mean[column]))
    if value == 0:
        raise HltError(f"C({t}) = 0, so it cannot normalise B. Name a slice with `normalise_at`.")
    if value < 3 * correlator.error[column]:
        warn(f"C({t}) normalises B, but is 0 within errors. Name a slice with `normalise_at`.")
    return value


def require_fluctuations(correlator: Correlator, times: tuple[int, ...], norm: float = 1) -> None:
    if (fixed := ~(correlator.error[correlator.columns(times)] / norm > 1e-290)).any():
        raise HltError(
            f"The data do not fluctuate at t = {listing(np.array(times)[fixed])}. Leave "
            "those slices out with `times`. For data without noise, set `exact: true` under `data`."
        )


def noise_matrix(
    correlator: Correlator, times: tuple[int, ...], of: str, form: str, norm: float
) -> Noise | None:
    """Cov/C(0)² of the `measurements` or the `mean`, `diagonal` or `full`."""
    if correlator.is_exact:
        return None
    columns = correlator.columns(times)
    require_fluctuations(correlator, times, norm)
    errors = correlator.error[columns] / norm
    if of == "measurements":
        if correlator.count is None:
            raise Refusal(
                "The covariance of single measurements needs their number. Give "
                "`configurations`, or set `covariance: {of: mean}`."
            )
        errors = errors * np.sqrt(correlator.count)
    if form == "diagonal":
        return Noise(errors, np.eye(len(times)))
    correlation = correlator.correlation[np.ix_(columns, columns)]
    return Noise(errors, regularised(correlation, correlator.draws))


def regularised(correlation: Floats, draws: int | None) -> Floats:
    """The correlation matrix, moved towards the identity if it is singular.

    With too few draws the weight of the identity is Σ var(r)/Σ r² over the off-diagonal
    elements, the one of least expected error (Ledoit and Wolf), with var(r) = (1 − r²)²/(N − 1).
    """
    size = len(correlation)
    if draws is not None and draws <= size + 1:
        squares = correlation[~np.eye(size, dtype=bool)] ** 2
        weight = float(np.clip(((1 - squares) ** 2).sum() / (draws - 1) / squares.sum(), 0.01, 1))
        warn(
            f"There are {draws} measurements for {size} slices, so the full covariance is "
            f"singular. It was regularised by shrinking its correlations by {weight:.1%}. "
            "Errors may still be too small: prefer fewer `times`."
        )
    elif (lowest := np.linalg.eigvalsh(correlation)[0]) < _SMALLEST_EIGENVALUE:
        weight = 1e-8 + 10 * max(-lowest, 0.0)
        warn(
            "Some slices are linear combinations of others, so the full covariance is singular. "
            f"It was regularised by shrinking its correlations by {weight:.0e}."
        )
    else:
        return correlation
    return (1 - weight) * correlation + weight * np.eye(size)


def warn_if_noisy(correlator: Correlator, size: int) -> None:
    draws = correlator.draws
    if draws is not None and size + 1 < draws < 4 * size:
        warn(
            f"The full covariance of {size} slices comes from {draws} measurements. The "
            f"coefficients fit its noise, and `stat` can be up to {size / draws:.0%} too small."
        )
