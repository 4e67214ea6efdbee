"""The groups of levels.h5: the table, then each result. Earlier releases had the table alone."""

from dataclasses import fields

from hlt.correlator.loans import Loan
from hlt.montecarlo.samples import Configurations
from hlt.results.levels import LevelTable
from hlt.storage import results
from hlt.storage.records import Fields
from hlt.storage.sources import flatten_sources, nest_sources

_COLUMNS = [field.name for field in fields(LevelTable) if field.name[0] != "_"]
_LOAN = ("values", "is_doubtful", "statistics", "identity", "kind", "blinding", "shares")
_CHAIN = ("positions", "in_file", "config_numbers")


def flattened(table: LevelTable) -> list[Fields]:
    """Return the stored groups of a table of levels."""
    columns = {name: getattr(table, name) for name in _COLUMNS}
    if loan := table._loan:
        columns["loan"] = {name: getattr(loan, name) for name in _LOAN}
        columns["loan"] |= {name: getattr(loan.configurations, name, None) for name in _CHAIN}
        columns["loan"] |= flatten_sources(loan.sources)
    return [columns, *map(results.flattened, table._results)]


def nested(columns: Fields, *groups: Fields) -> LevelTable:
    """Return the table of levels that these stored groups describe."""
    known = {name: columns[name] for name in _COLUMNS if name in columns}
    if stored := columns.get("loan"):
        chain = Configurations(**{name: stored[name] for name in _CHAIN})
        known["_loan"] = Loan(
            **{name: stored[name] for name in _LOAN},
            sources=nest_sources(stored),
            configurations=chain if chain.in_file else None,
        )
    return LevelTable(**known, _results=list(map(results.nested, groups)))
