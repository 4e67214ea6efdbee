"""The fields of posterior.h5, for positive spectra and for signed ones."""

from typing import Any

from hlt.posterior.draws import Posterior
from hlt.posterior.parts import PositivePosterior
from hlt.posterior.signed import SignedPosterior

_COMMON = "times floor step points whitening size_error offset recipe "
_NAMES: dict[type[Posterior], list[str]] = {
    PositivePosterior: (
        _COMMON + "first parts fits softening covariance entries operators vectors partners"
    ).split(),
    SignedPosterior: (_COMMON + "data columns sizes bumps bands variances has_shifts").split(),
}


def flattened(posterior: Posterior) -> dict[str, Any]:
    """Return the stored fields of a posterior."""
    return {name: getattr(posterior, name) for name in _NAMES[type(posterior)]}


def nested(stored: dict[str, Any]) -> Posterior:
    """Return the positive or signed posterior that these stored fields describe."""
    kind = PositivePosterior if "parts" in stored else SignedPosterior
    return kind(**{name: stored[name] for name in _NAMES[kind] if name in stored})
