"""A `sum`: the function Σ factor·C of terms that have the same configurations."""

from dataclasses import replace

from hlt.config.derived import SumSource, Term
from hlt.config.settings import PrepareSettings
from hlt.correlator.derived import Derivation, Derived
from hlt.correlator.pieces import count_from_source, states_a_source
from hlt.errors import within
from hlt.formula import Constant, Dual
from hlt.reading.adding import Part, check_summable
from hlt.reading.raw import Raw, take_columns


def is_rearranged(data: SumSource, rows: list[Raw]) -> bool:
    """Return whether each term is counted from its source before the terms are added.

    It is if any states a source, or has a factor with an error, whose shift needs one source.
    """
    pairs = zip(data.sum, rows, strict=True)
    return any(states_a_source(term, raw) or term.factor_parts for term, raw in pairs)


def add_terms(data: SumSource, rows: list[Raw], settings: PrepareSettings) -> Derived:
    """Return Σ factor·C over the terms, on the slices that all of them have."""
    parts = [Part(f"term {k}", raw) for k, raw in enumerate(rows, 1)]
    if is_rearranged(data, rows):
        with within("`data.sum`"):
            pairs = zip(parts, data.sum, strict=True)
            parts = _cut_to_shared([count_from_source(*pair, settings) for pair in pairs])
    check_summable(parts)
    derivation, total = Derivation.of(parts, None), Dual(0.0)
    for term, series in zip(data.sum, derivation.series, strict=True):
        total += _factor_of(term) * derivation.take_mean(series)
    return derivation.finish(total)


def _factor_of(term: Term) -> Dual:
    """Return a term's factor f, with ∂f/∂x = p·f/x for each of its uncertain parts x^p."""
    slopes = {Constant(x, error): p * term.factor / x for x, error, p in term.factor_parts or ()}
    return Dual(term.factor, dict(slopes.items()))


def _cut_to_shared(parts: list[Part]) -> list[Part]:
    """Return parts that start at their sources, on the slices that all of them have."""
    starts = [part.raw.first_time or 0 for part in parts]
    end = min(start + part.raw.values.shape[1] for start, part in zip(starts, parts, strict=True))
    columns = [slice(max(starts) - start, max(end - start, 0)) for start in starts]
    return [
        Part(name, replace(take_columns(raw, shared), first_time=max(starts), is_at_source=True))
        for (name, raw), shared in zip(parts, columns, strict=True)
    ]
