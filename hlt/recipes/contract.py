"""What a recipe is. It prepares once, in a step that is cached, and then estimates ρ."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from hlt.arrays import Flags, Floats, Integers
from hlt.config.settings import TradeoffSettings
from hlt.details import Details
from hlt.posterior.draws import Posterior
from hlt.recipes.job import Job
from hlt.widths import Sigma


@dataclass(frozen=True)
class Tradeoff:
    """A trade-off holds λ at each energy, for one recipe and width."""

    values: Floats
    """These are μ = λ/(1 − λ), or NaN where the recipe's condition has no root."""
    second: Floats | None = None
    """A recipe that compares two values of μ keeps the other one here."""
    details: Details = field(default_factory=Details)
    recipe: str = ""
    sigma: Sigma = 0.0

    def serves(self, recipe: str, sigma: Sigma) -> bool:
        """Return whether this was prepared for that recipe and width."""
        return self.recipe == recipe and np.array_equal(self.sigma, sigma)


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method records how a result came about. What it does not have is NaN, or None.

    λ, A and B are those of Hansen, Lupo and Tantalo, arXiv:1903.06476, eqs. (26) and (28), with B
    in units of C(0)².
    """

    times: Integers
    """These slices were used."""
    coefficients: Floats
    """The coefficients g say how ρ responds to each slice. Their shape is energies × `times`, and ×
    K × K for a whole matrix."""
    numerical_error: Floats
    known_slopes: Floats | None = None
    """These say how ρ responds to the vector p of the `KnownStates`, with a row for each energy."""
    lambda_: Floats | float = math.nan
    A: Floats | float = math.nan
    B: Floats | float = math.nan
    mismatch: Floats | float = math.nan
    """The built function is at the relative distance √(A/A₀) from its target, where A₀ = A[g =
    0]."""
    delta: Floats | float = math.nan
    """This is δ(E⋆, E⋆) = 1 − Δ̄/Δ, of arXiv:1903.06476, eq. (34)."""
    intervals: Floats | None = None
    """A posterior gives four rows: the lower and upper ends at 68%, and then at 95%."""
    p_value: Floats | None = None
    """An extrapolation or a comparison with a table gives the p-value of its fit."""
    across_widths: str = "paired"
    """The rows of the shifts at two widths are the `same` random draws, `paired` in meaning only,
    or `unrelated`."""
    details: Details = field(default_factory=Details)

    @property
    def uses_matrix(self) -> bool:
        return self.coefficients.ndim == 4


@dataclass(frozen=True, kw_only=True)
class Estimate(Method):
    """An estimate is a recipe's answer at one width, before any resampling."""

    rho: Floats
    """The smeared density is NaN where there is no result."""
    shifts: Floats
    """Each row is the shift of ρ from an independent systematic source. They add in quadrature."""
    unresolved: Flags | None = None
    """The data do not decide ρ here. If this is None, `mismatch` and `delta` say where."""

    def with_relative_error(self, share: float) -> Self:
        """Return the estimate with the further shift share·ρ, unless that share is 0."""
        if not share:
            return self
        return replace(self, shifts=np.vstack([self.shifts, np.nan_to_num(share * self.rho)]))


Prepared = TypeVar("Prepared", Tradeoff, Posterior)


@dataclass(frozen=True, kw_only=True)
class Recipe(Generic[Prepared]):
    """A recipe is two functions, either of which raises `Refusal` where it does not apply."""

    prepare: Callable[[Job, TradeoffSettings], Prepared]
    estimate: Callable[[Job, Prepared], Estimate]
    of: str = "mean"
    form: str = "full"
    area_constraint: bool = False
    """This, `of` and `form` are the recipe's defaults for `area_constraint` and `covariance`."""
    syst_weight: float = 1.0
    """`syst` counts towards `total` with this factor."""
    has_target: bool = True
    """A recipe with a target smears with the kernel, and one without with whatever it builds."""


def load_recipe(name: str) -> Recipe[Any]:
    return importlib.import_module(f"hlt.recipes.{name.replace('-', '_')}").RECIPE
