"""A correlation matrix with little noise of its own: each slice depends on a few before it."""

import numpy as np

from hlt.arrays import Floats


def banded_correlation(correlation: Floats, draws: int | None) -> tuple[Floats, int]:
    """The best autoregression of each slice on the p before it, and that order p.

    Its inverse is a band, and within the band it equals the sample's matrix. p is chosen by
    Akaike's criterion, corrected for small samples. With many draws it tends to the full matrix.
    """
    size = len(correlation)
    correlation = (correlation + 1e-11 * np.eye(size)) / (1 + 1e-11)
    if draws is None:
        return correlation, 0
    highest = max(min(size - 1, draws // 2 - 2, 64), 0)
    orders = np.arange(highest + 1)
    score = np.zeros(highest + 1)
    for t in range(size):
        # With the nearest slices first, one factor holds the regressions of every order.
        chosen = [*range(t - 1, max(t - highest, 0) - 1, -1), t]
        last = np.linalg.cholesky(correlation[np.ix_(chosen, chosen)])[-1]
        unexplained = np.cumsum(last[::-1] ** 2)[::-1]
        used = np.minimum(orders, len(chosen) - 1)
        score += np.log(unexplained[used]) + (draws + used + 1) / np.maximum(draws - used - 3, 1)
    order = int(np.argmin(score))
    banded = correlation.copy()
    for t in range(order + 1, size):
        near, far = slice(t - order, t), slice(0, t - order)
        slopes = np.linalg.solve(correlation[near, near], correlation[near, t])
        banded[t, far] = banded[far, t] = slopes @ banded[near, far]
    return banded, order


def error_inflation(order: int, draws: int | None) -> float:
    """How much larger an error is than it looks, when its covariance is an estimate.

    Coefficients that were tuned on the estimate fit its noise, by about order/draws, and the
    estimate of the variance itself makes the pull follow Student's distribution.
    """
    if draws is None:
        return 1.0
    return (1 + 1.5 * order / draws) * float(np.sqrt((draws - 1) / max(draws - 3, 1)))
