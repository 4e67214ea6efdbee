"""The value at the physical point, from a fit in any terms, averaged over models and cuts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from hlt import limits
from hlt.arrays import Integers
from hlt.comparing.averaging import POOR_FIT, average_fits, tabulate_models
from hlt.comparing.global_fit import GlobalFit, Selection
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.config.borrowed import Stated, split_parameter
from hlt.config.comparisons import Names
from hlt.config.fields import Text, at_most, to_list
from hlt.config.outlines import Outline, require_alike
from hlt.config.values import tag_mapping
from hlt.details import Details, PointFits
from hlt.errors import HltError, suggest, warn
from hlt.fitting.terms import SHARED, Term
from hlt.formula import check_names, parse_formula
from hlt.plots.chart import Panel
from hlt.plots.comparisons import limit_panel
from hlt.plots.physical_point import draw_point_fits
from hlt.plots.spectra import pick_widths
from hlt.results.record import Result

SPACING = "a"
_FARTHEST = 2.5
"""The point is far if a term differs there from all data by this many times its range in them."""
_Alternative = Annotated[list[Text], BeforeValidator(lambda v: [] if v is None else to_list(v))]
_Alternatives = Annotated[list[_Alternative], Field(min_length=1), at_most(limits.FIT_TERMS)]
Regularisations = Annotated[
    Annotated[Names, Tag("<plain>")]
    | Annotated[
        dict[Text, Names], Field(min_length=1, max_length=limits.REGULARISATIONS), Tag("<mapping>")
    ],
    Discriminator(tag_mapping),
]


class AcrossEnsembles(Kind):
    """This is what the fits across ensembles share, whatever their terms."""

    of: Regularisations  # type: ignore[assignment]
    """The members are one list, or a list for each regularisation, as in `{tm: [A.tm, B.tm], os:
    [A.os, B.os]}`."""

    COUNT = 1, limits.MEMBERS
    IS_CORRELATED = TAKES_INTEGRALS = TABULATES_MEMBERS = HAS_MODELS = TAKES_LEVELS = True

    @property
    def groups(self) -> dict[str, list[str]]:
        """Return the names of the members by regularisation. A single one has the name ""."""
        return self.of if isinstance(self.of, dict) else {"": self.of}

    @property
    def members(self) -> list[str]:
        return [name for names in self.groups.values() for name in names]

    @property
    def positions(self) -> Integers:
        """Return the position of each member's regularisation."""
        return np.array([k for k, names in enumerate(self.groups.values()) for _ in names])


class PhysicalPoint(AcrossEnsembles):
    terms: Annotated[list[_Alternatives], at_most(limits.FIT_TERMS)]
    """The terms beside the constant, in the spacing `a` in fm and the ensembles' `parameters`, as
    in `[a^2, mpi^2]`. A list among them has alternatives, each a term, a list of terms, or null."""
    at: dict[Text, Stated] = {}
    """The point at which the fit is read, as in `{a: 0, mpi: 135}`. `a` is 0 by default."""
    cuts: dict[Text, Annotated[list[Stated], BeforeValidator(to_list)]] = {}
    """Also fit each model without the ensembles above each of these values, as in
    `{a: 0.08, mpi: [400, 300]}`."""
    shared: Annotated[list[Text], BeforeValidator(to_list)] = []
    """These terms with `a` have one coefficient for all regularisations, as those without do."""

    BUDGET_ENTRY: ClassVar[str] = "models"
    WANTS_ALL_MODELS: ClassVar[bool] = True
    """If this is set, a warning says so if some terms cannot be fitted even to all ensembles."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Drop the unit fm from the values of `a`."""
        value = dict(value) if isinstance(value, dict) else value
        for key in ("at", "cuts") if isinstance(value, dict) else ():
            if isinstance(stated := value.get(key), dict) and SPACING in stated:
                plain = [str(a).removesuffix("fm") for a in to_list(stated[SPACING])]
                value[key] = stated | {SPACING: plain if key == "cuts" else plain[0]}
        return value

    @property
    def texts(self) -> list[str]:
        """Return each term that some model has."""
        listed = (text for entry in self.terms for alternative in entry for text in alternative)
        return list(dict.fromkeys(listed))

    @property
    def variables(self) -> list[str]:
        """Return the names that the terms or the cuts depend on."""
        names = (name for text in self.texts for name in parse_formula(text).names)
        return list(dict.fromkeys([*names, *self.cuts]))

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        for text in self.texts:
            tree = parse_formula(text)
            check_names(tree, tree.names, [])
            if not tree.names or any("(" in node.word for node in tree.walk()):
                raise ValueError(f"the term `{text}` needs a variable, and numbers without errors.")
            for name in set(tree.names) - {SPACING, *self.at}:
                hint = suggest(name, self.at) if self.at else ""
                raise ValueError(f"`at` has no value of `{name}`, for the term `{text}`. {hint}")
        for name in set(self.at) - {SPACING, *self.variables}:
            raise ValueError(f"`at` has `{name}`, but no term depends on it.")
        for tree in set(map(parse_formula, self.shared)) - set(map(parse_formula, self.texts)):
            raise ValueError(f"`shared` has `{tree}`, which is not among the `terms`.")
        if any(
            split_parameter(a)[2] for a in [self.at.get(SPACING, 0), *self.cuts.get(SPACING, ())]
        ):
            raise ValueError("give `a` in fm.")
        if len(self.groups) > 1 and self.at.get(SPACING):
            raise ValueError("several regularisations agree only at `a: 0`.")
        count = math.prod([*map(len, self.terms), *(1 + len(cut) for cut in self.cuts.values())])
        if count > limits.MODELS or len(self.texts) > limits.FIT_TERMS:
            raise ValueError(
                f"`terms` and `cuts` give {count:,} models of {len(self.texts)} terms; the limit "
                f"is {limits.MODELS:,} models and {limits.FIT_TERMS} terms. Give fewer of them."
            )
        return self

    def choose_parameters(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        return {name: stated[name] for name in self.variables if name in stated}

    @property
    def columns(self) -> list[Term]:
        """Return a term for each coefficient. One with `a` has one for each regularisation."""
        shared = set(map(parse_formula, self.shared))

        def list_groups(text: str) -> Sequence[int]:
            tree = parse_formula(text)
            is_shared = len(self.groups) == 1 or tree in shared or SPACING not in tree.names
            return [SHARED] if is_shared else range(len(self.groups))

        return [Term(text, group) for text in self.texts for group in list_groups(text)]

    @property
    def _reaches_the_continuum(self) -> bool:
        return SPACING in self.variables and not self.at.get(SPACING)

    def expected(self, members: Sequence[Outline]) -> Outline:
        if len({member.lattice_spacing for member in members}) > 1 and not members[0].in_mev:
            raise HltError("A fit across spacings needs `units: physical`, and `dimension`.")
        require_alike(members)
        for member, name in product(members, self.variables):
            if name == SPACING and member.lattice_spacing is None:
                raise HltError(f"'{member.name}' has no `lattice_spacing`, or is a limit already.")
            if name != SPACING and name not in member.parameters:
                hint = suggest(name, member.parameters) if member.parameters else ""
                raise HltError(f"'{member.name}' has no `{name}` among its `parameters`. {hint}")
        fewest = sum(min(map(len, entry)) for entry in self.terms)
        if len(members) < fewest + 2:
            raise HltError(
                f"A constant and {fewest} terms need {fewest + 2} ensembles, so that the fit can "
                f"be judged. There {'are' if len(members) > 1 else 'is'} {len(members)}."
            )
        energies = 1 if members[0].energies is None else len(members[0].energies)
        size = energies * members[0].width_count * len(list(self._list_models())) * len(members)
        if (size := size * (1 + len(self.columns))) > limits.FIT_VALUES:
            raise HltError(
                f"Energies × widths × models × ensembles × coefficients is {size:,}; the limit is "
                f"{limits.FIT_VALUES:,}. Ask for fewer `energies`, `terms` or `cuts`."
            )
        return replace(members[0], lattice_spacing=self._final_spacing(members), volume=None)

    def _final_spacing(self, members: Sequence[Outline]) -> str | None:
        """Return the spacing of the result, which it has only if all members have the same."""
        spacings = {member.lattice_spacing for member in members}
        return spacings.pop() if len(spacings) == 1 else None

    def _list_models(self) -> Iterator[tuple[set[str], dict[str, Any]]]:
        """Yield the terms and the cuts of each combination of the alternatives."""
        for alternatives, cuts in product(
            product(*self.terms), product(*([None, *cut] for cut in self.cuts.values()))
        ):
            texts = {text for alternative in alternatives for text in alternative}
            yield texts, {n: cut for n, cut in zip(self.cuts, cuts, strict=True) if cut is not None}

    def results(self, members: list[Member]) -> list[Result]:
        variables = {
            name: [m.state_spacing() if name == SPACING else m.parameters[name] for m in members]
            for name in self.variables
        }
        stated = {name: self.at.get(name, 0.0) for name in self.variables}
        at = {
            name: members[0].state_number(f"{name} at the point", x) for name, x in stated.items()
        }
        by_width = [
            GlobalFit(results, variables, at, self.positions, self.columns)
            for results in zip(*(member.spectra for member in members), strict=True)
        ]
        models = self._select_models(by_width[0], members[0])
        source = f"{self.BUDGET_ENTRY} {', '.join(member.key for member in members)}"
        spacing = self._final_spacing([member.outline for member in members])
        changes: dict[str, Any] = {"lattice_spacing": spacing, "volume": None}
        changes |= {} if spacing else {"scale_error": 0.0}
        if (
            not spacing
            and members[0].spectra[0].lattice_spacing
            and not self._reaches_the_continuum
        ):
            warn(
                "several-spacings", "The ensembles differ in spacing, but the fit is not at a = 0."
            )
        return [replace(self._average(points, models, source), **changes) for points in by_width]

    def _select_models(self, points: GlobalFit, first: Member) -> list[tuple[Selection, str]]:
        """Return each distinct model that can be fitted, with its cuts in words, or refuse."""
        if not np.isfinite(points.design).all():
            text = points.terms[np.argwhere(~np.isfinite(points.design[:, 1:]))[0, 1]].text
            raise HltError(f"The term `{text}` has no value for some ensemble, or at the point.")
        models, faults = dict[tuple[bytes, bytes], tuple[Selection, str]](), []
        for texts, cuts in self._list_models():
            kept = np.ones(len(points.groups), bool)
            for name, cut in cuts.items():
                kept &= points.places[name] <= first.state_number(name, cut).rho[0] * (1 + 1e-12)
            selection = Selection(
                np.array([term.text in texts for term in points.terms], bool), kept
            )
            if fault := points.explain_fault(selection):
                faults += [fault] * bool(kept.all())
            else:
                words = ", ".join(f"{name} <= {cut}" for name, cut in cuts.items())
                models.setdefault((selection.terms.tobytes(), kept.tobytes()), (selection, words))
        if not models:
            raise HltError(f"No model can be fitted: {faults[0]}. Remove a term, or add ensembles.")
        if faults and self.WANTS_ALL_MODELS:
            text = f"Some models are left out even without cuts: {faults[0]}."
            warn("models-left-out", f"{text} The error may lack what they would add.")
        for name, cut in ((name, cut) for name, cuts in self.cuts.items() for cut in cuts):
            if self.WANTS_ALL_MODELS and not any(
                f"{name} <= {cut}" in w for _, w in models.values()
            ):
                span = f"{points.places[name].min():.4g} to {points.places[name].max():.4g}"
                warn(
                    "idle-cut",
                    f"The cut {name} <= {cut} gives no further model: `{name}` runs from {span}.",
                )
        return list(models.values())

    def _average(
        self, points: GlobalFit, models: list[tuple[Selection, str]], source: str
    ) -> Result:
        """Return the average of the models at one width, with its flags."""
        fits = [points.fit(selection) for selection, _ in models]
        mean = average_fits(fits)
        details = PointFits(
            variables=_encode(points.places),
            positions=np.transpose(list(points.places.values())).reshape(len(points.groups), -1),
            point=np.array(list(points.point.values())),
            terms=_encode(term.text for term in points.terms),
            term_groups=np.array([term.group for term in points.terms], int),
            member_groups=points.groups,
            members=np.array([[result.rho, result.total] for result in points.results]),
            model_terms=np.array([selection.terms for selection, _ in models]),
            model_cuts=_encode(words for _, words in models),
            model_points=np.array([selection.points.sum() for selection, _ in models]),
            **tabulate_models(fits, mean, np.ones(1 + len(points.terms))),
        )
        limit = points.take_limit(fits, mean, source)
        return limit.with_method(p_value=mean.p_value, details=Details(point_fits=details)).flagged(
            poor_global_fit=mean.p_value < POOR_FIT,
            far_from_the_data=np.full(len(limit.rho), _is_far(points)),
        )

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        (row,) = self.rows_to_show(results[0], 3)[1:2] or self.rows_to_show(results[0], 1)[:1]
        fits = draw_point_fits(results[0], row, list(self.groups))
        return [*fits, *map(limit_panel, pick_widths(results, 1 if len(results) < 3 else 3))]

    def number_panels(
        self, members: list[Member], result: Result, titles: list[str]
    ) -> list[Panel]:
        return draw_point_fits(result, 0, list(self.groups))


def _encode(texts: Any) -> Any:
    """Return texts as an array of bytes, which a file can hold beside the numbers."""
    return np.array([text.encode() for text in texts], "S")


def _is_far(points: GlobalFit) -> bool:
    """Return whether the point lies far outside the data, in some term or in its very units."""
    for term, column in zip(points.terms, points.design[:, 1:].T, strict=True):
        column = column[(points.groups == term.group) | (term.group == SHARED)]
        if max(column.min(), -column.max()) > _FARTHEST * np.ptp(column):
            return True
    sizes = [(abs(points.point[name]), np.abs(x)) for name, x in points.places.items()]
    return any(0 < 30 * at < x.min() for at, x in sizes)
