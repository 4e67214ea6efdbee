"""What all kinds under `comparisons` share. Each kind is a class in `hlt.comparing`."""

from collections.abc import Sequence
from dataclasses import replace
from pkgutil import resolve_name
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from hlt import limits
from hlt.config.borrowed import Borrowed
from hlt.config.fields import Number, Text, choice, require_distinct, to_list
from hlt.config.levels import LEVELS
from hlt.config.outlines import Outline, require_alike
from hlt.config.settings import GallerySettings
from hlt.errors import HltError
from hlt.recipe_names import RECIPES

KINDS = {
    "overlay": "overlay:Overlay",
    "infinite-volume": "volume:InfiniteVolume",
    "continuum": "continuum:Continuum",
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


class Comparison(GallerySettings):
    kind: Annotated[str, choice(KINDS)]
    """`overlay`, `infinite-volume`, `continuum`, `zero-width`, `sum`, `difference`, `reference` or
    `inclusive`."""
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
    """`true` takes the members' levels and decay constants alone, in a sum or a limit in L or in a.
    A continuum limit takes them anyway if all members have them, unless this is `false`."""

    COUNT: ClassVar[tuple[int, int]] = 2, limits.MEMBERS
    """These are the fewest members that it takes, and the most."""
    HAS_RESULT: ClassVar[bool] = True
    IS_CORRELATED: ClassVar[bool] = False
    """If this is set, its error depends on the correlations between its members' samples."""
    TAKES_CORRELATORS: ClassVar[bool] = False
    """If this is set, it makes a new correlator from those of its members, and analyses that."""
    TAKES_INTEGRALS: ClassVar[bool] = False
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
    def lenders(self) -> list[str]:
        """Return the ensembles whose levels its own keys name."""
        return list(dict.fromkeys(key.of for _, key in self if isinstance(key, Borrowed)))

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
        if (
            type(self) is not Comparison
            and not least <= len(require_distinct(self.members)) <= most
        ):
            wanted = least if least == most else f"from {least} to {most}"
            raise ValueError(f"`{self.kind}` takes {wanted} names in `of`.")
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

    def check(self, members: Sequence[Outline]) -> Outline:
        """Refuse members that do not go together. Return what the result will be."""
        if (recipe := self.choose_recipe(members)) == "backus-gilbert":
            raise HltError(
                "`backus-gilbert` smears each ensemble differently. Name another `recipe`."
            )
        if lacking := [member.name for member in members if recipe not in member.recipes]:
            raise HltError(f"'{lacking[0]}' has no result of the recipe `{recipe}`.")
        if self.units == "physical":
            if self.dimension is None and any(member.dimension is None for member in members):
                raise HltError("`units: physical` needs `dimension`, the mass dimension of ρ.")
            members = list(map(Outline.to_mev, members, self.dimensions))
        return replace(self.expected(members), recipes=[recipe])

    def expected(self, members: Sequence[Outline]) -> Outline:
        """Make the checks of this kind alone, and return the outline of its result."""
        require_alike(members)
        return members[0]
