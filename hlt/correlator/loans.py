"""The levels that one ensemble lends to another, with all that keeps them correlated with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hlt.arrays import TINY, Flags, Floats, Integers, lengths
from hlt.errors import HltError, warn
from hlt.montecarlo.data import Data
from hlt.montecarlo.samples import Configurations, Samples


@dataclass(frozen=True, eq=False, kw_only=True)
class Loan:
    """A loan holds n levels as one vector p: the energies, and then the weights before `factor`."""

    values: Floats
    is_doubtful: Flags
    """This flags each level below which a state may have been missed."""
    sources: dict[str, Floats]
    """These are the systematic errors of p by name, as rows of shifts."""
    statistics: Floats
    """These rows R give the statistical covariance of p as RᵀR."""
    identity: str
    """This names the lender's data."""
    kind: str
    """This is the kind of those data, such as `measurements`."""
    blinding: str = ""
    """If the weights are blind, this is the mark of that."""
    shares: Floats | None = None
    """Each of the lender's rows moves p by this much. Independent rows add in quadrature."""
    configurations: Configurations | None = None
    name: str = ""
    is_shared: bool | None = None
    """This says whether the borrower is on the same configurations, if the user has said so."""

    def pick(self, level: int, quantity: str) -> "Level":
        """Return a level's energy or weight, or raise an error if the lender has none."""
        count = len(self.is_doubtful)
        column = level + count * (quantity == "weight")
        if level >= count or not np.isfinite(self.values[column]):
            raise HltError(describe_missing_level(self.name, level, quantity))
        if self.is_doubtful[level]:
            warn_of_doubtful_level(self.name, level)
        return Level(self, column)

    def share_out(self, data: Data) -> tuple[Floats | None, dict[str, Floats]]:
        """Return p's deviation on each row of these data if they are paired, and its other errors.

        Whatever of its statistical error those rows do not carry is a source, `fit statistics`.
        """
        rows, variance = self._spread_over(data), (self.statistics**2).sum(axis=0)
        carried = 0 if rows is None else data.map(lambda _: rows).error ** 2
        rest = np.sqrt(np.clip(1 - carried / (variance + TINY), 0, 1))
        return rows, self.sources | {f"fit statistics of {self.identity}": rest * self.statistics}

    def _spread_over(self, data: Data) -> Floats | None:
        """Return the deviation of p on each row of the data, or None if they are independent."""
        if self.is_shared is False or data.is_exact or not self.statistics.any():
            return None
        try:
            ours, theirs = self._match(data)
        except HltError as fault:
            lead = f"The configurations of '{self.name}' cannot be paired with these: {fault}."
            if self.is_shared:
                raise HltError(f"{lead} But both have the same `gauge_ensemble`.") from None
            warn(
                "unknown-correlation",
                f"{lead} So its levels count as independent. If they are, give each ensemble its "
                "own `gauge_ensemble`.",
            )
            return None
        assert isinstance(data, Samples) and self.shares is not None
        rows = np.zeros((len(data.rows), len(self.values)))
        rows[ours] = self.shares[theirs] / data.row_share
        return rows - rows.mean(axis=0)

    def _match(self, data: Data) -> tuple[Integers, Integers]:
        """Return the rows of the data and of the lender that are on the same configurations."""
        if (
            not isinstance(data, Samples)
            or self.configurations is None
            or (data.kind == "bootstrap") != (self.kind == "bootstrap")
        ):
            raise HltError(f"they are given as {self.kind} and as {data.kind}")
        chains = data.configurations, self.configurations
        by_number = all(chain.config_numbers is not None for chain in chains)
        if not by_number and chains[0].in_file != chains[1].in_file:
            raise HltError(
                f"they have {chains[1].in_file} and {chains[0].in_file} rows, and no configuration "
                "numbers to match them by"
            )
        labels = (chain.label_rows(by_number) for chain in chains)
        _, ours, theirs = np.intersect1d(*labels, return_indices=True)
        if not len(ours):
            raise HltError("they have no configuration number in common")
        return ours, theirs


class Level(NamedTuple):
    """This is one energy or weight of a loan, as a variable of a formula."""

    loan: Loan
    column: int

    @property
    def value(self) -> float:
        return float(self.loan.values[self.column])

    @property
    def error(self) -> float:
        parts = (self.loan.statistics, *self.loan.sources.values())
        return math.hypot(*(lengths(rows)[self.column] for rows in parts))


def describe_missing_level(lender: str, level: int, quantity: str) -> str:
    """Return the message for a level that is asked of an ensemble whose fit does not give it."""
    return (
        f"The fit of '{lender}' gives no {quantity} of level {level}. If its data allow, ask for "
        f"that there, with `levels: {{states: {level + 1}}}`."
    )


def warn_of_doubtful_level(lender: str, level: int) -> None:
    """Warn that a borrowed level may not have the rank by which it was named."""
    warn(
        "doubtful-level",
        f"A state below level {level} of '{lender}' may have been missed, so the number that was "
        "taken from there may be that of another state.",
    )


Lenders = Callable[[str], Loan]
"""This takes the name of an ensemble, and returns its levels. It gives each name one `Loan`."""


def refuse_to_lend(name: str) -> Loan:
    """Raise the error for a call of the library that names an ensemble, which only a config has."""
    raise HltError(f"In the library, `of` takes what `hlt.levels` returns, and not '{name}'.")
