"""The values that settings can have: small sections of keys, and the ways to spell a choice."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator
from pydantic.json_schema import SkipJsonSchema

from hlt import limits
from hlt.config.fields import (
    Count,
    Index,
    Integer,
    Number,
    Section,
    SignedEnergy,
    Text,
    at_most,
    choice,
    require_distinct,
    show,
    to_integer,
    to_list,
    to_number,
)
from hlt.inverse.kernels import KERNELS
from hlt.recipe_names import RECIPES


class TimeRange(Section):
    start: Count
    stop: Annotated[Count, Field(le=limits.SLICES)] | None = None
    step: Count = 1

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if isinstance(value, dict | cls):
            return value
        if not isinstance(value, list | tuple) or len(value) not in (2, 3):
            raise ValueError(f"{show(value)} should be [first, last] or [first, last, step].")
        ends = [None if str(end).lower() == "end" else end for end in value]
        return dict(zip(("start", "stop", "step"), ends, strict=False))

    @model_validator(mode="after")
    def _at_least_two(self) -> Self:
        if self.stop and self.start + self.step > self.stop:
            raise ValueError("[first, last] or [first, last, step] must give two slices or more.")
        return self


class EnergyGrid(Section):
    start: SignedEnergy = "0.5 m0"
    stop: SignedEnergy = "4.0 m0"
    points: Annotated[Count, Field(le=limits.ENERGIES)] = 100


GRID_WITHOUT_A_MASS = {"energies": EnergyGrid(start=0.1, stop=1.5, points=57), "sigma": [0.15]}
"""The defaults of an ensemble that states `integrals` and `e0` alone, and so needs no plateau."""

Powers = Annotated[
    list[Annotated[Number, Field(gt=0, le=20)]],
    BeforeValidator(to_list),
    AfterValidator(require_distinct),
    Field(min_length=1, max_length=limits.POWERS),
]


class KernelFile(Section):
    file: Text
    function: Annotated[str, Field(pattern=r"^[^\W\d]\w*$")]
    powers: Powers | None = None


class Covariance(Section):
    of: Annotated[str, choice(("measurements", "mean"))] | None = None
    """`measurements` or `mean`. The default is `measurements` for `paper` and `backus-gilbert`,
    and `mean` for the others."""
    form: Annotated[str, choice(("diagonal", "full"))] | None = None
    """`diagonal` or `full`. The default is `diagonal` for `paper` and `backus-gilbert`, and
    `full` for the others."""


class Lambda(Section):
    value: Annotated[Number, Field(ge=0, lt=1)] | None = None
    """A fixed λ, from 0 to below 1."""
    at: SignedEnergy | None = None
    """Take λ⋆ at this energy for all."""
    scale: Annotated[Number, Field(gt=0)] = 1.0
    """Multiply λ by this."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        def per_energy(word: Any) -> bool:
            return isinstance(word, str) and word.lower().replace("_", "-") == "per-energy"

        if isinstance(value, dict):
            return {**value, "at": None} if per_energy(value.get("at")) else value
        if isinstance(value, str) and value[:1].isalpha() and not per_energy(value):
            raise ValueError(f"{show(value)} should be per-energy, a number, or {{at: …}}.")
        return {} if per_energy(value) else value if isinstance(value, cls) else {"value": value}

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.value is not None and self.at is not None:
            raise ValueError("give `value` or `at`, not both.")
        return self


class Bootstrap(Section):
    samples: Annotated[Integer, Field(ge=10, le=limits.SAMPLES)] = 1000
    """How many to draw. Data that are already resampled keep their own."""
    seed: Index | None = None
    """By default it comes from the ensemble's name, and is 0 in `hlt.reconstruct`."""


class MassFit(Section):
    window: tuple[Index, Index] | None = None
    """`[first, last]`: fit these slices, in place of the average over windows."""


class Closure(Section):
    spectra: Annotated[Integer, Field(ge=10, le=limits.CLOSURE_SPECTRA)] = 200
    """How many random spectra to draw."""
    points: Annotated[Count, Field(le=limits.STUDY_POINTS)] = 6
    """At how many of the ensemble's energies to test, spread evenly."""
    seed: Index | None = None
    """By default it comes from the ensemble's name."""


class Resolution(Section):
    delta: Annotated[Number, Field(gt=0, lt=1)] = 0.05
    """The largest acceptable δ(E⋆, E⋆)."""
    points: Annotated[Count, Field(le=limits.STUDY_POINTS)] = 20
    """At how many of the ensemble's energies to scan, spread evenly."""
    last_slices: Annotated[list[Count], at_most(limits.STUDY_POINTS)] = []
    """Repeat the scan with `times` ending at each of these."""


class ErrorSources(Section):
    lattice_spacing: Text | None = None
    """A name for the error of the spacing. Ensembles with the same name share that error."""
    factor: Text | None = None
    """The same for `factor`. By default, equal values with equal errors are one source."""


class Journal(Section):
    width: Annotated[Number, Field(ge=4, le=40)] = 8.6
    """The figure has this width, in cm."""
    energies: Annotated[list[SignedEnergy], at_most(limits.JOURNAL_ENERGIES)] = []
    """The fits of a limit, and its table, are shown at the E⋆ nearest to these."""
    xlabel: Text | None = None
    """This labels the energy axis. Mathematics stands between `$` signs."""
    ylabel: Text | None = None
    """This labels the density's axis."""
    xlim: tuple[Number, Number] | None = None
    """The range of the energy axis, in its units."""
    ylim: tuple[Number, Number] | None = None
    """The range of the density, where it is drawn against the energy."""


def to_switch(value: Any) -> Any:
    """Read `true` as a section with all its defaults, and `false` as no section."""
    word = "" if isinstance(value, dict | list) else str(value).lower()
    if word in ("true", "yes", "on", "1"):
        return {}
    return None if word in ("false", "no", "off", "0") else value


def to_bin_size(value: Any) -> int | str:
    """Read a positive whole number, or `auto`."""
    if str(value).lower() == "auto":
        return "auto"
    if to_integer(value) < 1:
        raise ValueError("it must be 1 or more, or auto.")
    return to_integer(value)


def to_noise(value: Any) -> float | str:
    """Read a number above 0, or `auto`."""
    if str(value).lower() == "auto":
        return "auto"
    if to_number(value) <= 0:
        raise ValueError("it must be above 0, or auto.")
    return to_number(value)


def to_parity(value: Any) -> bool | str:
    """Read the key `staggered`, which is true, false or `partner`."""
    if str(value).lower() == "partner":
        return "partner"
    if to_switch(value) not in ({}, None):
        raise ValueError(f"{show(value)} should be true, false or partner.")
    return to_switch(value) == {}


def to_words(value: Any) -> Any:
    """Read a list, which a sheet's cell writes as words."""
    return value.replace(",", " ").split() if isinstance(value, str) else to_list(value)


def to_all_or_some(value: Any) -> Any:
    """Read true, false, or a list of names."""
    return to_switch(value) == {} if to_switch(value) in ({}, None) else to_words(value)


def to_share_or_size(value: Any) -> float | str:
    """Read an error as a number, or as a text that ends in % if it is relative."""
    is_share = isinstance(value, str) and value.strip().endswith("%")
    if (number := to_number(value.strip()[:-1] if is_share else value)) < 0:
        raise ValueError("an error cannot be negative.")
    return f"{number!r}%" if is_share else number


def to_integrals(value: Any) -> Any:
    """Read one integral or several as a list."""
    return (
        []
        if value is None
        else [value]
        if isinstance(value, dict) or callable(value)
        else to_words(value)
    )


def to_figure_choice(value: Any) -> Any:
    """Read true as `all`, and false as `none`."""
    return "all" if to_switch(value) == {} else to_switch(value) or "none"


def to_confidence(value: Any) -> Any:
    """Read true as a confidence of 95%, and false as no bounds."""
    return 0.95 if to_switch(value) == {} else to_switch(value)


def tag_mapping(value: Any) -> str:
    """Tell pydantic which form a value has, so that an error speaks of that form alone."""
    return "<mapping>" if isinstance(value, dict | Section) else "<plain>"


def _tag_kernel(value: Any) -> str:
    return "<function>" if callable(value) else tag_mapping(value)


_SEVERAL = BeforeValidator(to_list), AfterValidator(require_distinct)
Energies = Annotated[
    Annotated[EnergyGrid, Tag("<mapping>")]
    | Annotated[
        list[SignedEnergy], *_SEVERAL, at_most(limits.ENERGIES), Field(min_length=1), Tag("<plain>")
    ],
    Discriminator(tag_mapping),
]
Recipes = Annotated[list[Annotated[str, choice(RECIPES)]], *_SEVERAL, Field(min_length=1)]
KernelChoice = Annotated[
    Annotated[str, choice(KERNELS), Tag("<plain>")]
    | Annotated[KernelFile, Tag("<mapping>")]
    | Annotated[SkipJsonSchema[Callable[..., Any]], Tag("<function>")],
    Discriminator(_tag_kernel),
]
