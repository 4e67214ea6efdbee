"""The terms of a global fit: y = limit + Σ c_j·[T_j(x) − T_j(x⋆)], about the point x⋆."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.formula import Dual, Node, evaluate, parse_formula

SHARED = -1
_NEARLY_ZERO = 1e-150
"""This stands for a variable of 0, so that a term such as a²·log(a) takes its limit."""
_DIVERGENT = 1e70


class Term(NamedTuple):
    """A term is a formula of the variables, with one coefficient."""

    text: str
    group: int = SHARED
    """The term applies to the points of this regularisation alone, unless it is `SHARED`."""

    def evaluate(self, variables: Mapping[str, Any]) -> Dual:
        """Return T(x), with its derivatives by the variables' names. It is NaN if it diverges."""

        def look_up(node: Node) -> Dual:
            if node.kind == "number":
                return Dual(float(node.word))
            value = np.asarray(variables[node.word], float)
            return Dual(np.where(value == 0, _NEARLY_ZERO, value), {node.word: 1.0})

        term = evaluate(parse_formula(self.text), look_up)
        return replace(term, value=np.where(np.abs(term.value) < _DIVERGENT, term.value, np.nan))


def build_design(
    terms: Sequence[Term], variables: Mapping[str, Any], at: Mapping[str, Any], groups: Integers
) -> Floats:
    """Return the design matrix: a column of ones, and T(x) − T(x⋆) for each term.

    Each variable has an entry for each point, or such a row for each energy.
    """
    columns = [
        (term.evaluate(variables).value - term.evaluate(at).value) * select_points(term, groups)
        for term in terms
    ]
    return np.stack(np.broadcast_arrays(np.ones(len(groups)), *columns), axis=-1)


def select_points(term: Term, groups: Integers) -> Any:
    """Flag the points, of these regularisations, to which a term applies."""
    return (groups == term.group) | (term.group == SHARED)
