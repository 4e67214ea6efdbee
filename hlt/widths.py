"""A smearing width σ is one number for all energies E⋆, or an array with a number for each."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hlt.arrays import Floats

Sigma = float | Floats
WidthKey = float | tuple[float, ...]


def is_varying(sigma: Sigma) -> bool:
    """Return whether there is a width for each energy, and not one for all."""
    return np.ndim(sigma) > 0


def has_width(sigma: Sigma) -> bool:
    """Return whether anything is smeared. An integral and a limit σ → 0 have the width 0."""
    return bool(np.any(sigma))


def identify_width(sigma: Sigma) -> WidthKey:
    """Return a key that equal widths share. A recipe without a target has NaN, and the key −1."""
    if is_varying(sigma):
        return tuple(np.ravel(sigma).tolist())
    return float(np.nan_to_num(sigma, nan=-1.0))


def take_widths(sigma: Sigma, rows: Any) -> Sigma:
    """Return the width of the energies at these positions."""
    return sigma[rows] if isinstance(sigma, np.ndarray) else sigma


def as_column(sigma: Sigma) -> Sigma:
    """Return the width in the shape that goes with a table that has a row for each energy."""
    return sigma[:, None] if isinstance(sigma, np.ndarray) else sigma


def read_share(rule: str) -> float | None:
    """Return c if the rule is σ = c·|E⋆|, as in `0.35 E`, and otherwise None."""
    return float(rule.removesuffix(" E")) if rule.endswith(" E") else None


def describe_width(sigma: Sigma, rule: str = "", digits: int = 3) -> str:
    """Return the width in a few characters: as in `0.1`, `0.35 E` or `0.05 to 0.4`."""
    if share := read_share(rule):
        return f"{share:g} E"
    ends = [np.min(sigma), np.max(sigma)] if is_varying(sigma) else [sigma]
    return " to ".join(f"{end:.{digits}g}" for end in ends)


def tabulate_widths(widths: Iterable[Sigma]) -> Floats:
    """Return the widths in rising order. If any varies, each is a row over the energies."""
    return np.array(np.broadcast_arrays(*sorted(widths, key=rank_width)))


def rank_width(sigma: Sigma) -> tuple[float, ...]:
    """Return a key that orders widths by their mean, and then by their values.

    It is rounded, so that equal means stay equal in other units.
    """
    return tuple(float(f"{width:.9g}") for width in (np.mean(sigma), *np.ravel(sigma)))
