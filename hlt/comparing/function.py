"""Any function of results, such as a ratio, with their correlations and their budget."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hlt import limits
from hlt.arrays import Floats
from hlt.comparing.addition import Combination
from hlt.comparing.members import Member
from hlt.config.comparisons import Pick
from hlt.config.fields import Text, split_error
from hlt.config.levels import LEVELS
from hlt.config.outlines import SUM, Outline, require_alike
from hlt.errors import HltError
from hlt.formula import RESERVED, Constant, Dual, Node, check_names, evaluate, parse_formula
from hlt.inverse.kernels import SUM_NAMES
from hlt.plots.chart import Panel
from hlt.plots.integrals import quote_integral, values_panel
from hlt.results.parameters import repeat_number
from hlt.results.propagation import propagate
from hlt.results.record import Result

FORMULA = "formula"
"""This is the name of a number that is made of numbers with different names."""
_CLEAR = 3.0
"""A result is flagged where a denominator is within this many errors of 0."""


class Function(Combination):
    of: Annotated[dict[Text, Pick], Field(max_length=limits.MEMBERS)]  # type: ignore[assignment]
    """Each name of the formula, with its ensemble or comparison. One number of that is picked as in
    `{of: A, integral: g-2}` or `{of: A, level: 1, quantity: energy}`."""
    formula: Text
    """The function, as in `x / y` or `sqrt(x) - 0.135(2) * y`."""

    COUNT, MIXES_NUMBERS = (1, limits.MEMBERS), True

    @property
    def members(self) -> list[str]:
        return [pick.of for pick in self.of.values()]

    @property
    def picks(self) -> list[Pick | None]:
        return [pick if pick.name else None for pick in self.of.values()]

    @model_validator(mode="after")
    def _check_formula(self) -> Self:
        check_names(tree := parse_formula(self.formula), list(self.of), [])
        for name in self.of:
            if name in RESERVED or name not in tree.names:
                raise ValueError(f"`of` has `{name}`, which is no variable of the formula.")
        if self.levels and any(self.picks):
            raise ValueError("`levels: true` takes every level, so `of` cannot pick one number.")
        return self

    def _evaluate(self, values: Sequence[Any], *arguments: Any) -> Dual:
        """Return the formula of these values, with its derivatives by their positions."""

        def look_up(node: Node) -> Dual:
            if node.kind == "number":
                return Constant.as_dual(*split_error(node.word))
            return Dual(values[position := list(self.of).index(node.word)], {position: 1.0})

        return evaluate(parse_formula(self.formula), look_up, *arguments)

    def _find_dimension(self, dimensions: Sequence[float | None]) -> float | None:
        """Return the d with f(λ^d₁·x₁, …) = λ^d·f(x₁, …), or None if that is not known to hold."""
        if None in dimensions:
            return None
        # Any values will do at which the formula is finite, and complex ones avoid its cuts.
        values = np.exp((0.3 + 0.01j) * np.arange(1, len(dimensions) + 1))
        scaled = [self._evaluate(values * k ** np.array(dimensions)).value for k in (1.0, 2.0, 4.0)]
        with np.errstate(all="ignore"):
            first, second = np.diff(np.log2(np.abs(scaled)))
        return round(float(first), 9) + 0.0 if math.isclose(first, second, abs_tol=1e-9) else None

    def choose_recipe(self, members: Sequence[Outline]) -> str:
        return super().choose_recipe([m for m in members if LEVELS not in m.recipes] or members)

    def accepts(self, member: Outline, recipe: str) -> bool:
        return recipe in member.recipes or LEVELS in member.recipes

    def expected(self, members: Sequence[Outline]) -> Outline:
        """Return the outline of the function. A single number goes with every energy and width."""
        densities = [member for member in members if not member.is_number]
        first = (densities or members)[0]
        grid = {
            key: getattr(first, key) for key in ("widths", "width_count", "energies", "is_relative")
        }
        alike = [replace(member, **grid) if member.is_number else member for member in members]
        require_alike(alike, but=["kernels", "dimensions", "windows"])
        whole = [member for member, pick in zip(members, self.picks, strict=True) if not pick]
        kernels = {member.kernel for member in densities or whole or members}
        return replace(
            first,
            kernel=kernels.pop() if len(kernels) == 1 else SUM if densities else FORMULA,
            dimension=self._find_dimension([member.dimension for member in members]),
            value_unit=max(member.value_unit for member in members),
        )

    def results(self, members: list[Member]) -> list[Result]:
        expected = self.expected([member.outline for member in members])
        leading = next((m for m in members if not m.spectra[0].is_integral), members[0]).spectra
        whole = [member for member, pick in zip(members, self.picks, strict=True) if not pick]
        names = {member.spectra[0].kernel for member in whole or members}
        name = names.pop() if len(names) == 1 else FORMULA
        if not leading[0].is_integral:
            name = SUM_NAMES[expected.is_relative] if expected.kernel == SUM else leading[0].kernel
        recipe = self.choose_recipe([member.outline for member in members])
        results = []
        for k, first in enumerate(leading):
            arguments = [
                repeat_number(m.spectra[0], len(first.rho))
                if m.spectra[0].is_integral
                else m.spectra[k]
                for m in members
            ]
            place = {
                key: getattr(first, key)
                for key in ("sigma", "sigma_rule", "energy", "weight", "series", "is_integral")
            }
            dimension = self._find_dimension([result.dimension for result in arguments])
            result = replace(self._apply(arguments), **place, recipe=recipe, dimension=dimension)
            results.append(replace(result, kernel=name))
        return results

    def number_panels(
        self, members: list[Member], result: Result, titles: list[str]
    ) -> list[Panel]:
        """Return the panel of the result alone, since its members may be other quantities."""
        return [values_panel([self.formula], [result], quote_integral(result))]

    def _apply(self, arguments: list[Result]) -> Result:
        """Return the formula of these results, flagged where it is singular within their errors."""
        is_singular = np.zeros(len(arguments[0].rho), bool)

        def as_result(function: Dual) -> Result:
            value: Floats = function.value + 0 * arguments[0].rho
            slopes = np.transpose(
                [function.slopes.get(k, 0) + 0 * value for k in range(len(arguments))]
            )
            result = propagate(
                lambda *_: np.where(np.isinf(value), np.nan, value), *arguments, slopes=slopes
            )
            constants = {c: s for c, s in function.slopes.items() if isinstance(c, Constant)}
            return result.adding_sources(
                {c.source: (c.error * slope + 0 * value)[None] for c, slope in constants.items()}
            )

        def flag_zeros(part: Dual, _: Node) -> None:
            if part.slopes:
                is_singular[...] |= np.abs(part.value) < _CLEAR * as_result(part).total

        with np.errstate(all="ignore"):
            result = as_result(self._evaluate([argument.rho for argument in arguments], flag_zeros))
        if np.isnan(result.rho).all():
            raise HltError(f"`{self.formula}` has no value. Check the signs under sqrt and log.")
        known = [argument.true for argument in arguments]
        true = None if any(x is None for x in known) else self._evaluate(known).value
        return replace(result, true=true).flagged(near_a_singularity=is_singular)
