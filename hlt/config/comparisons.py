"""What all kinds under `comparisons` share. Each kind is a class in `hlt.comparing`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from hlt import limits
from hlt.config.borrowed import Borrowed
from hlt.config.corrections import CorrectionSettings
from hlt.config.fields import Index, Number, Section, Text, choice, require_distinct, to_list
from hlt.config.levels import LEVELS
from hlt.config.outlines import Outline, require_alike, require_same_blinding
from hlt.config.settings import GallerySettings
from hlt.errors import HltError
from hlt.recipe_names import RECIPES

KINDS = {
    "overlay": "overlay:Overlay",
    "infinite-volume": "volume:InfiniteVolume",
    "continuum": "continuum:Continuum",
    "fit": "fit:PhysicalPoint",
    "formula": "function:Function",
    "zero-width": "width:ZeroWidth",
    "sum": "addition:Sum",
    "difference": "difference:Difference",
    "reference": "reference:Reference",
    "inclusive": "inclusive:Inclusive",
}
Names = Annotated[list[Text], BeforeValidator(to_list), AfterValidator(require_distinct)]


def load_kind(name: str) -> Any:
    """Return the class of a kind of comparison. It is imported only now."""
    return resolve_name(f"hlt.comparing.{KINDS[name]}")


def parse_comparison(value: Any) -> Any:
    """Parse the settings of a comparison as the class of its `kind`."""
    if not isinstance(value, dict):
        return Comparison.parse(value)
    kind = load_kind(Comparison.pick({"kind": value.get("kind"), "of": "any"}).kind)
    stated = {key: setting for key, setting in value.items() if setting is not None}
    for key in stated.keys() - set(kind.keys()):
        if owners := [name for name in KINDS if key in load_kind(name).model_fields]:
            raise HltError(f"`{key}` belongs to `kind: {' or '.join(owners)}`.")
    if kind.model_fields["of"].annotation == list[Text] and isinstance(stated.get("of"), dict):
        raise HltError(f"`{stated['kind']}` takes a list in `of`.")
    return kind.parse(stated)


class Pick(Section):
    """A pick names an ensemble or a comparison, and perhaps one number among its results."""

    of: Text
    integral: Text | None = None
    level: Index | None = None
    quantity: Annotated[str, choice(("energy", "weight", "decay-constant"))] = "energy"

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        return value if isinstance(value, dict | cls) else {"of": value}

    @model_validator(mode="after")
    def _picks_one(self) -> Self:
        if self.integral and self.level is not None:
            raise ValueError("pick an `integral` or a `level`, and not both.")
        if self.quantity != "energy" and self.level is None:
            raise ValueError("`quantity` needs `level`.")
        return self

    @property
    def name(self) -> str:
        """Return the name of the number that it picks, or "" if it takes the results whole."""
        return self.integral or f"{self.quantity}-{self.level}" * (self.level is not None)

    @property
    def content(self) -> str:
        """Return where that number stands: under the integral's name, or among the `LEVELS`."""
        return self.integral or LEVELS


class Comparison(CorrectionSettings, GallerySettings):
    kind: Annotated[str, choice(KINDS)]
    """`overlay`, `infinite-volume`, `continuum`, `fit`, `zero-width`, `sum`, `formula`,
    `difference`, `reference` or `inclusive`."""
    of: Names
    """Ensembles, or earlier comparisons. A difference takes ensembles alone."""
    recipe: Annotated[str, choice(RECIPES)] | None = None
    """Whose results to use. By default the first recipe of the first ensemble; an overlay prefers
    `calibrated`, then `bayes`, if all have it."""
    units: Annotated[str, choice(("lattice", "physical"))] = "lattice"
    """`lattice`, or `physical` for MeV, which needs each ensemble's `lattice_spacing`."""
    dimension: Number | None = None
    """The mass dimension of the smeared quantity. `physical` units need it, except for levels."""
    levels: bool | None = None
    """`true` takes the members' levels and decay constants alone, in a sum, a formula or a limit.
    A `continuum` or a `fit` takes them anyway if all members have them, unless this is `false`."""

    COUNT: ClassVar[tuple[int, int]] = 2, limits.MEMBERS
    """These are the fewest members that it takes, and the most."""
    HAS_RESULT: ClassVar[bool] = True
    IS_CORRELATED: ClassVar[bool] = False
    """If this is set, its error depends on the correlations between its members' samples."""
    TAKES_CORRELATORS: ClassVar[bool] = False
    """If this is set, it makes a new correlator from those of its members, and analyses that."""
    TAKES_INTEGRALS: ClassVar[bool] = False
    TAKES_LEVELS: ClassVar[bool] = False
    """If this is set, it takes its members' levels without being asked to."""
    TABULATES_MEMBERS: ClassVar[bool] = False
    """If this is set, a table shows its members beside its result."""
    HAS_MODELS: ClassVar[bool] = False
    """If this is set, it averages over fits, which models.csv lists."""
    FILES: ClassVar[tuple[str, ...]] = ()
    """These of its keys name a file."""
    PREFERRED_RECIPES: ClassVar[tuple[str, ...]] = ()
    """Unless `recipe` is given, the first of these that all members have is used."""

    @property
    def members(self) -> list[str]:
        return self.of

    @property
    def picks(self) -> list[Pick | None]:
        """Return for each member the one number that is taken of it, or None if it goes whole."""
        return [None] * len(self.members)

    def choose_parameters(self, stated: Mapping[str, Any]) -> Mapping[str, Any]:
        """Return the numbers that it needs beside a member that has these `parameters`."""
        return {}

    def list_lenders(self, stated: Iterable[Mapping[str, Any]]) -> list[str]:
        """Return the ensembles whose levels it needs, given each member's `parameters`."""
        needed = (entry for each in stated for entry in self.choose_parameters(each).values())
        return list(dict.fromkeys(entry.of for entry in needed if isinstance(entry, Borrowed)))

    @property
    def dimensions(self) -> list[float]:
        """Return the mass dimension of each member."""
        return [self.dimension or 0.0] * len(self.members)

    def require_one_for_each(self, key: str) -> None:
        """Raise an error if this setting is a list without exactly one entry for each member."""
        if isinstance(values := getattr(self, key), list) and len(values) != len(self.members):
            raise HltError(f"`{key}` needs one entry for each name in `of`.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        least, most = self.COUNT
        if type(self) is not Comparison and not least <= len(self.members) <= most:
            wanted = least if least == most else f"from {least} to {most}"
            raise ValueError(f"`{self.kind}` takes {wanted} names in `of`.")
        require_distinct(
            [
                (name, pick and pick.name)
                for name, pick in zip(self.members, self.picks, strict=True)
            ]
        )
        if self.corrections and not (self.HAS_RESULT and self.kind != "reference"):
            raise ValueError(f"`{self.kind}` makes no new result, and so takes no `corrections`.")
        if self.levels and not self.TAKES_INTEGRALS:
            raise ValueError("`levels` go through a sum, or a limit in L or in a.")
        return self

    def choose_recipe(self, members: Sequence[Outline]) -> str:
        if LEVELS in members[0].recipes:
            return LEVELS
        shared = (
            name
            for name in self.PREFERRED_RECIPES
            if all(name in member.recipes for member in members)
        )
        return self.recipe or next(shared, members[0].recipes[0])

    def accepts(self, member: Outline, recipe: str) -> bool:
        """Return whether a member has results that go with those of this recipe."""
        return recipe in member.recipes

    def check(self, members: Sequence[Outline]) -> Outline:
        """Refuse members that do not go together. Return what the result will be."""
        if (recipe := self.choose_recipe(members)) == "backus-gilbert":
            raise HltError(
                "`backus-gilbert` smears each ensemble differently. Name another `recipe`."
            )
        if lacking := [member.name for member in members if not self.accepts(member, recipe)]:
            raise HltError(f"'{lacking[0]}' has no result of the recipe `{recipe}`.")
        require_same_blinding(members)
        if self.units == "physical":
            if self.dimension is None and any(
                member.dimension is None and not (member.in_mev and member.is_number)
                for member in members
            ):
                raise HltError("`units: physical` needs `dimension`, the mass dimension of ρ.")
            members = list(map(Outline.to_mev, members, self.dimensions))
        return replace(self.expected(members), recipes=[recipe])

    def expected(self, members: Sequence[Outline]) -> Outline:
        """Make the checks of this kind alone, and return the outline of its result."""
        require_alike(members)
        return members[0]
