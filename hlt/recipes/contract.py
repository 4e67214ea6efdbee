"""What a recipe is. It prepares once, in a step that is cached, and then estimates ρ."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from hlt.arrays import Flags, Floats
from hlt.config.settings import TradeoffSettings
from hlt.posterior.draws import Posterior
from hlt.recipes.job import Job


@dataclass(frozen=True)
class Tradeoff:
    """λ at each energy, for one recipe and width."""

    KIND: ClassVar[str] = "hlt-choice"

    values: Floats = field(metadata={"stored as": "tradeoff"})
    """μ = λ/(1 − λ); NaN where the recipe's condition has no root."""
    second: Floats | None = None
    """A second μ, for a recipe that compares two."""
    details: dict[str, Floats] = field(default_factory=dict)
    """Curves for the figures."""
    recipe: str = ""
    sigma: float = 0.0
    warnings: list[str] = field(default_factory=list)

    def serves(self, recipe: str, sigma: float) -> bool:
        return (self.recipe, self.sigma) == (recipe, sigma)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A recipe's answer at one width, before any resampling. Arrays run over the energies."""

    times: tuple[int, ...]
    """The slices that were used."""
    rho: Floats
    """NaN where there is no result."""
    coefficients: Floats
    """How ρ responds to each slice. The statistical error follows from this."""
    shifts: Floats
    """Systematic shifts of ρ, a row for each independent source. They add in quadrature."""
    lambda_: Floats
    a: Floats
    b: Floats
    mismatch: Floats
    delta: Floats
    numerical_error: Floats
    unresolved: Flags | None = None
    """Where the data do not decide ρ, if that is not a matter of `mismatch` and `delta`."""
    intervals: Floats | None = None
    """The lower and upper ends at 68%, then at 95%."""
    details: dict[str, Floats] = field(default_factory=dict)
    """Curves for the figures."""


Prepared = TypeVar("Prepared", Tradeoff, Posterior)


@dataclass(frozen=True, kw_only=True)
class Recipe(Generic[Prepared]):
    """Either function raises `Refusal` where the recipe does not apply."""

    prepare: Callable[[Job, TradeoffSettings], Prepared]
    estimate: Callable[[Job, Prepared], Estimate]
    of: str = "mean"
    form: str = "full"
    area_constraint: bool = False
    """With `of` and `form`, the defaults of the settings."""
    syst_weight: float = 1.0
    """How much `syst` counts towards `total`."""
    has_target: bool = True
    """Whether it smears with the kernel, or with a function of its own."""
    across_widths: str = "paired"
    """The rows of `shifts` at two widths are the `same` random draws, `paired` in meaning only, or
    `unrelated`."""


def recipe_named(name: str) -> Recipe[Any]:
    return importlib.import_module(f"hlt.recipes.{name.replace('-', '_')}").RECIPE
