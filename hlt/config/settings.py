"""An ensemble's settings, grouped by the steps that read them.

A step is given its own group and those of the steps before it. That is how a change reruns only
the steps that it concerns.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from hlt import limits
from hlt.arrays import Floats
from hlt.boundaries import BOUNDARIES
from hlt.config.borrowed import Borrowed, Known, Parameter
from hlt.config.corrections import OF_THE_DENSITY, ONE_WIDTH, CorrectionSettings
from hlt.config.derived import FormulaSource, Source
from hlt.config.elements import Element
from hlt.config.fields import (
    Count,
    Energy,
    Fraction,
    Index,
    Integer,
    Label,
    Length,
    Number,
    Section,
    Text,
    Width,
    at_most,
    choice,
    require_distinct,
    show,
    split_quantity,
    to_list,
)
from hlt.config.integrals import IntegralEntry
from hlt.config.levels import LevelChoice
from hlt.config.line import check_against_boundary
from hlt.config.per_row import Direction, PerRow, Sign, SourceTime, list_named_files
from hlt.config.quoted import spell_out
from hlt.config.sources import FileSource
from hlt.config.units import Units, is_physical, warn_if_mixed
from hlt.config.values import (
    GRID_WITHOUT_A_MASS,
    Bootstrap,
    Closure,
    Covariance,
    Energies,
    EnergyGrid,
    ErrorSources,
    Journal,
    KernelChoice,
    Lambda,
    MassFit,
    Recipes,
    Resolution,
    TimeRange,
    to_all_or_some,
    to_bin_size,
    to_confidence,
    to_figure_choice,
    to_integrals,
    to_noise,
    to_parity,
    to_share_or_size,
    to_switch,
    to_words,
)
from hlt.config.widths import AUTO, WidthList, Widths, convert_width, list_stated_widths
from hlt.errors import HltError, suggest
from hlt.formula import NAME, RESERVED
from hlt.inverse.kernels import KERNELS
from hlt.widths import Sigma

DEFAULT_E0 = "e0_is_default"
"""This key stands among the settings that a file records, if their `e0` only shows the default."""


class SignSettings(Section):
    positive: bool = True
    """`false` if ρ may have both signs. `calibrated` then has a signed prior."""


class PrepareSettings(SignSettings):
    boundary: Annotated[str, choice(BOUNDARIES)]
    """`open`, `periodic`, `antiperiodic` or `thermal`, of which all but `open` are folded. Or
    `fermion` or `boson`, for a Green's function with energies of both signs."""
    beta: Annotated[Number, Field(gt=0)] | None = None
    """β, for a `fermion` or a `boson` whose file lacks it. Energies are in the units of 1/β."""
    tau: Annotated[list[Number], at_most(limits.POINTS)] | None = None
    """The τ of each column of such data. By default they are even from 0 to β, with both ends."""
    matsubara: bool = False
    """`true` if its columns are instead at the Matsubara frequencies n = 0, 1, 2, …."""
    noise: Annotated[float | str, BeforeValidator(to_noise)] | None = None
    """The error of each of its points, for a mean without errors or in place of the file's.
    `auto` takes it from the scatter of neighbouring points, on a fine grid in τ."""
    element: Element | None = None
    """This picks what to analyse from a matrix: an entry such as `[l, g]` or `[0, 1]`, or a
    combination of operators such as `{l: 1, g: -0.5}`. By default it is the first diagonal
    entry."""
    time_extent: Annotated[Integer, Field(ge=3, le=limits.SLICES)] | None = None
    """T. Needed only where the data do not show it, as when they are already folded."""
    first_time: Index | None = None
    """The slice in the first column, where that is not t = 0 and the file does not say so."""
    source_time: SourceTime | None = None
    """The slice of the file at which the source sits, which becomes t = 0. Or one for each
    measurement, given as `weights` are; or `auto`. By default 0, which is then checked."""
    wrap_sign: Sign | None = None
    """-1 changes the sign of the slices before the source, as a baryon on an antiperiodic lattice
    needs. By default 1, which is then checked."""
    direction: Direction = "forward"
    """`backward` reads t as T − t, for a baryon's parity partner."""
    staggered: Annotated[Literal[False, True, "partner"], BeforeValidator(to_parity)] = False
    """`true` allows for states of the other parity, which oscillate as (−1)^t. `partner` gives the
    density of those."""
    time_parity: (
        Annotated[list[Sign], at_most(limits.OPERATORS), BeforeValidator(to_words)] | None
    ) = None
    """Each operator of a matrix has this sign under t → T − t, as in `[1, -1]`. By default the data
    decide."""
    skip: Index = 0
    """Drop this many measurements from the start of each replica, for thermalisation."""
    stride: Count = 1
    """Then keep one measurement in this many."""
    bin: Annotated[int | str, BeforeValidator(to_bin_size)] = 1
    """Average this many consecutive measurements, and drop a remainder. `auto` chooses the size,
    and corrects the errors for what the bins miss."""
    replicas: Annotated[list[Count], BeforeValidator(to_list)] | None = None
    """The lengths of the independent chains, where one file holds several."""
    weights: PerRow | None = None
    """Reweighting factors, one for each measurement: a list, a file of `w` or `cfg w` lines, or
    one of these for each replica, as in `{r1: a.txt, r2: b.txt}`."""
    factor: Fraction = 1.0
    """Multiply the correlator by this: a sign or a normalisation, as in `5/9` or `0.9938(17)`.
    A list is a product, as in `[5/9, 0.9938(17)^2]`."""
    resampled: Annotated[str, choice(("bootstrap", "jackknife"))] | None = None
    """`bootstrap` or `jackknife`, where the rows are samples of the mean."""
    configurations: Annotated[Integer, Field(ge=2)] | None = None
    """How many independent measurements lie behind bootstrap samples or a covariance."""

    known: Known | None = None
    """The lowest states, where they are known from elsewhere. They are taken from the correlator,
    and added back to every result."""

    blinding: Text | None = None
    """A private file with some secret words. They decide a factor by which the correlator is
    multiplied, and every output is marked as blind."""

    def per_row_files(self) -> list[str]:
        """Return the files that hold a value for each measurement."""
        return list_named_files(self.weights, self.source_time)


class DataSettings(Section):
    data: Source
    """Where the correlator comes from: a path, or the keys of a file, a sum, a formula or a
    model."""


class IngestSettings(DataSettings, PrepareSettings):
    def per_row_files(self) -> list[str]:
        source_times = (getattr(term, "source_time", None) for term in self.data.files)
        return super().per_row_files() + list_named_files(*source_times)

    @property
    def lenders(self) -> list[str]:
        """Return the names of the ensembles whose levels go into this correlator."""
        inputs = self.data.used.values() if isinstance(self.data, FormulaSource) else ()
        names = [entry.of for entry in inputs if isinstance(entry, Borrowed)]
        names += [self.known.of] if self.known and self.known.of else []
        return list(dict.fromkeys(names))

    def recorded(self) -> dict[str, Any]:
        settings = super().recorded()
        if isinstance(self.data, FileSource):
            settings["data"].setdefault("part", "real")
        return settings


class UnitSettings(Section):
    lattice_spacing: Length | None = None
    """As in `0.0864(11) fm`, or 1/a as in `2.28(3) GeV`. It allows energies in MeV and GeV.
    In `0.0796(1)(2) fm`, the second error is shared with all other spacings that have one."""


class SpacingSettings(UnitSettings):
    lattice_spacing_error: Length | None = None
    """The long form of the error in brackets."""
    lattice_spacing_shared_error: Length | None = None
    """The long form of the error in a second pair of brackets."""
    lattice_spacing_rounding: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    """The share by which the digits of the last error may be rounded. It is set from the brackets,
    so you need not give it."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        # A file's record of its settings shows the default E₀, which is not a stated one.
        unstated = ("e0", DEFAULT_E0) if value.get(DEFAULT_E0) is True else ()
        return spell_out({key: entry for key, entry in value.items() if key not in unstated})

    @model_validator(mode="after")
    def _small_error(self) -> Self:
        if (self.lattice_spacing_error or self.lattice_spacing_shared_error) and (
            not self.lattice_spacing or self.relative_scale_error > 0.2
        ):
            raise ValueError("the error of `lattice_spacing` must be below a fifth of its value.")
        return self

    @property
    def relative_scale_error(self) -> float:
        """Return δa/a, or 0 if the spacing has no error."""
        return math.hypot(*self._relative_errors)

    @property
    def _relative_errors(self) -> list[float]:
        """Return δa/a from the spacing's first error, and from its second."""
        errors = self.lattice_spacing_error, self.lattice_spacing_shared_error
        spacing = split_quantity(self.lattice_spacing or 1)[0]
        return [split_quantity(error or 0)[0] / spacing for error in errors]


class InputErrorSettings(SpacingSettings):
    factor_error: Annotated[Number, Field(ge=0)] | None = None
    """The long form of the error in brackets."""
    factor_parts: list[tuple[Annotated[Number, Field(gt=0)], Number, Number]] = []
    """The long form of a product's errors: the value, error and power of each uncertain part."""
    error_sources: ErrorSources = Field(default_factory=ErrorSources)
    stated_errors: dict[Label, Annotated[float | str, BeforeValidator(to_share_or_size)]] = {}
    """Errors of your own for the budget, by name: as in `{isospin: 1.5%}`, or in the units of ρ."""

    @model_validator(mode="after")
    def _one_name_for_one_error(self) -> Self:
        if self.error_sources.factor and len(self.factor_parts) > 1:
            raise ValueError("`error_sources.factor` names one error, but `factor` has several.")
        return self

    @property
    def shared_scale(self) -> str:
        """Return the name of the source that the spacing's error shares with others, if any."""
        name = self.error_sources.lattice_spacing or "shared" * bool(self._relative_errors[1])
        return f"scale {name}" if name and self.relative_scale_error else ""

    @property
    def scale_errors(self) -> dict[str, float]:
        """Return δa/a from each source, by its name. The shared one comes last."""
        (first, second), quoted = (
            self._relative_errors,
            f"{self.lattice_spacing} ± {self.lattice_spacing_error}",
        )
        name = f"scale {quoted}" if second or not self.shared_scale else self.shared_scale
        return ({name: first} if first else {}) | ({self.shared_scale: second} if second else {})

    def factor_errors(self, factor: float) -> dict[str, float]:
        """Return the relative error of `factor` from each source, by its name."""
        parts = [(abs(factor), self.factor_error, 1.0)] if self.factor_error else self.factor_parts
        return {
            self.error_sources.factor or f"{value!r} ± {error!r}": power * error / value
            for value, error, power in parts
        }


class ChangeSettings(Section):
    variations: Annotated[dict[Label, dict[str, Any]], Field(max_length=limits.VARIATIONS)] = {}
    """Changes of any settings, by name, as in `{late: {times: [3, 20]}}`."""


class VariationSettings(ChangeSettings):
    variations_in_budget: Annotated[list[Label] | bool, BeforeValidator(to_all_or_some)] = False
    """`true`, or a list of names: count those shifts as errors."""

    @model_validator(mode="after")
    def _known_variations(self) -> Self:
        for name in set(self.budgeted) - set(self.variations):
            hint = suggest(name, self.variations) if self.variations else ""
            raise ValueError(f"`variations_in_budget`: there is no variation {show(name)}. {hint}")
        require_distinct([name.lower() for name in self.variations])
        return self

    @property
    def budgeted(self) -> list[str]:
        """Return the names of the variations whose shifts count as errors."""
        chosen = self.variations_in_budget
        return chosen if isinstance(chosen, list) else list(self.variations) * chosen


class ParameterSettings(Section):
    parameters: Annotated[
        dict[Annotated[Text, Field(pattern=f"^{NAME}$")], Parameter],
        Field(max_length=limits.FIT_TERMS),
    ] = {}
    """The ensemble's values of the variables of a `fit`, as in `{mpi: 139.2(4)}`, `{mpi: 139.2(4)
    MeV}` or, for another ensemble's fitted mass, `{mpi: {of: pion}}`."""

    @model_validator(mode="after")
    def _has_free_names(self) -> Self:
        for name in self.parameters.keys() & {"a", *RESERVED}:
            raise ValueError(f"`parameters`: `{name}` has a meaning already. Choose another name.")
        return self


class CombineSettings(ParameterSettings, CorrectionSettings, VariationSettings, InputErrorSettings):
    """These settings are read by the step that completes a result's errors, or stored with it."""


class SliceSettings(SignSettings, UnitSettings):
    times: TimeRange | None = None
    """`[first, last]` or `[first, last, step]`, inclusive. The ends may be in fm, and the last may
    be `end`. By default all usable slices."""
    remove_constant: bool = False
    """Allow for a constant in C(t), by subtracting the last of `times` from the other slices."""


class MassSettings(SliceSettings):
    mass: MassFit = Field(default_factory=MassFit)
    e0: Energy | None = None
    """E₀, below which ρ is taken to vanish. It must lie below the lowest state, and a stated one is
    a fact. By default it is `0.9 m0`, and `calibrated` allows for states down to `0.3 m0`.
    With `known` it must lie below the states that remain, and is by default the highest known."""
    on_misfit: Annotated[str, choice(("stop", "warn"))] = "stop"
    """`warn` gives numbers even where the settings do not describe the data."""

    @property
    def e0_in_use(self) -> float | str:
        return "0.9 m0" if self.e0 is None else self.e0

    def recorded(self) -> dict[str, Any]:
        default = {"e0": self.e0_in_use, DEFAULT_E0: True} if self.e0 is None else {}
        return super().recorded() | default


class SetupSettings(SliceSettings):
    e_max: Width | None = None
    """ρ is taken to vanish above this energy, so it must be negligible there. For a `fermion` or a
    `boson` it limits ω on both sides, and is by default four times what the data need."""


class RerunSettings(Section):
    """What the steps themselves ask of a run, through `run.but`. No config has these keys."""

    integral: SkipJsonSchema[IntegralEntry | None] = Field(None, exclude=True)
    """The target is this integral, in place of the smeared density."""
    cuts: SkipJsonSchema[tuple[int, ...]] = Field((), exclude=True)
    """g − 2 gets a value for each of these last summed slices. By default the data choose one."""
    diagnostics: SkipJsonSchema[bool] = Field(True, exclude=True)
    """Whether to compute what only the figures and the warnings need."""
    integrals_alone: SkipJsonSchema[bool] = Field(False, exclude=True)
    """Whether the smeared density is left out, since only integrals or levels were asked for."""


class ProblemSettings(RerunSettings, SetupSettings):
    energies: Energies = Field(default_factory=EnergyGrid)
    """The E⋆: a list, or `{start, stop, points}` with both ends included."""
    sigma: Widths = ["0.5 m0"]
    """The smearing width: an energy, a share of E⋆ as in `0.35 E`, one for each energy as in
    `{each: [0.1, 0.2]}`, or `auto` for those that the noise allows. A list gives a result for
    each."""
    kernel: KernelChoice = "gaussian"
    """A built-in kernel, or `{file: kernels.py, function: name}`. That may add `powers` of σ."""
    weight: Annotated[Number, Field(ge=-8, le=8)] = 0.0
    """Smear E^weight·ρ(E). For the R-ratio, see `quantity`."""
    quantity: Annotated[str, choice(("r-ratio",))] | None = None
    """`r-ratio` smears R = 12π²·ρ/E² of a vector correlator. The integrals stay those of ρ."""
    alpha: Annotated[Number, Field(ge=-50, le=50)] = 0.0
    """The norm is weighted by exp(αE). α must be below twice the first slice."""
    area_constraint: bool | None = None
    """Give the built function the target's area. By default on for an unweighted `gaussian`
    under `paper`, and otherwise off."""
    normalise_at: Index = 0
    """The noise term B is divided by the square of C on this slice."""
    covariance: Covariance = Field(default_factory=Covariance)
    recipe: Recipes = ["paper"]
    """`paper`, `calibrated`, `stability`, `bayes`, `eigenspace` or `backus-gilbert`, or a list."""

    @model_validator(mode="after")
    def _can_give_the_quantity(self) -> Self:
        if self.quantity and (self.weight or "backus-gilbert" in self.recipe):
            raise ValueError("`quantity: r-ratio` takes no `weight`, and no `backus-gilbert`.")
        return self

    @property
    def power(self) -> float:
        """Return the power of E that multiplies ρ."""
        return -2.0 if self.quantity else self.weight

    @property
    def is_relative(self) -> bool:
        """Return whether σ is a share of E⋆, and so has no unit."""
        return isinstance(self.kernel, str) and KERNELS[self.kernel].is_relative

    def widths_in(self, units: Units) -> list[Sigma]:
        """Return `sigma` in lattice units. `auto` is NaN, since it needs the data."""
        stated = *self.sigma, *list_stated_widths(self.sigma)
        if self.is_relative and any(isinstance(sigma, str) for sigma in stated):
            raise HltError(f"For `{self.kernel}`, `sigma` is a share of E⋆: give a plain number.")
        energies = self.energies_in(units)
        return [convert_width(choice, energies, units) for choice in self.sigma]

    def energies_in(self, units: Units) -> Floats:
        """Return the energies E⋆ in lattice units."""
        grid = self.energies
        if not isinstance(grid, EnergyGrid):
            return np.array([units(energy, "energies") for energy in grid])
        ends = grid.start, grid.stop
        start, stop = (units(end, "energies") for end in ends)
        (low, unit), (high, other) = map(split_quantity, ends)
        low, high = (low, high) if unit == other else (start, stop)
        if high < low or (high == low and grid.points > 1):
            raise HltError(f"`energies` runs from {low:.6g} to {high:.6g}: `stop` must be higher.")
        return np.linspace(start, stop, grid.points)

    def warn_of_mixed_units(self) -> None:
        """Warn if only some of the `energies`, or of the widths, have a unit."""
        energies = self.energies
        if isinstance(energies, EnergyGrid):
            # An end that has its default was not stated.
            energies = list(energies.model_dump(exclude={"points"}, exclude_defaults=True).values())
        warn_if_mixed("energies", energies)
        lists = [choice.each for choice in self.sigma if isinstance(choice, WidthList)]
        single = [sigma for sigma in self.sigma if isinstance(sigma, float | str) and sigma != AUTO]
        for widths in (single, *lists):
            warn_if_mixed("sigma", widths)

    def check_norm(self, e0: float, first_slice: float) -> None:
        """Refuse a norm whose integrals diverge."""
        if self.e_max is None and self.alpha >= 2 * first_slice:
            raise HltError(f"`alpha` must be below {2 * first_slice}, twice the first slice.")
        if e0 == 0 and self.is_relative:
            raise HltError(f"The kernel `{self.kernel}` is singular at E = 0. Set `e0` above 0.")
        if e0 == 0 and (self.weight > 0 or not self.weight.is_integer()):
            raise HltError(
                "A positive or fractional `weight` is singular at E = 0. Set `e0` above 0."
            )

    @staticmethod
    def check_range(energies: Floats, widths: list[Sigma]) -> None:
        """Refuse energies and widths of a size that lattice units cannot have."""
        if (np.r_[energies, *widths] > 100).any() or (np.r_[1.0, *widths] < 1e-5).any():
            raise HltError(
                "`energies` and `sigma` in lattice units must be below 100, and `sigma` above "
                "1e-5. For physical units write them as in 500 MeV, and give `lattice_spacing`."
            )


class TradeoffSettings(ProblemSettings):
    lambda_: Lambda = Field(default_factory=Lambda, alias="lambda")
    """The recipes `paper` and `backus-gilbert` take λ from this: `per-energy`, a number, or the
    keys below."""
    kappa: Annotated[Number, Field(gt=0)] = 10.0
    """The recipe `stability` takes g⋆ where A/A₀ = kappa·B."""


class ScaleSettings(SpacingSettings, TradeoffSettings, MassSettings):
    @property
    def moves_with_the_scale(self) -> bool:
        """Return whether a has an error, and any energy or the integral is in physical units."""
        grid = self.energies
        energies = [grid.start, grid.stop] if isinstance(grid, EnergyGrid) else grid
        stated = [*energies, *list_stated_widths(self.sigma), self.e0, self.e_max, self.lambda_.at]
        moves = any(map(is_physical, stated)) or (self.integral and self.integral.is_physical)
        return bool(self.relative_scale_error and moves)


class BootstrapSettings(Section):
    bootstrap: Bootstrap = Field(default_factory=Bootstrap)


class BoundsSettings(ProblemSettings):
    bounds: Annotated[
        Annotated[Number, Field(ge=0.5, lt=1)] | None, BeforeValidator(to_confidence)
    ] = None
    """Add bounds that assume only ρ ≥ 0, at this confidence. `true` means 0.95."""

    @model_validator(mode="after")
    def _needs_positivity(self) -> Self:
        if self.bounds and not self.positive:
            raise ValueError("`bounds` assume ρ ≥ 0, and so do not go with `positive: false`.")
        return self


class ClosureSettings(TradeoffSettings):
    closure: Annotated[Closure | None, BeforeValidator(to_switch)] = None
    """`true`, or the keys below: test each recipe's errors on spectra that resemble the data."""


class ResolutionSettings(TradeoffSettings):
    resolution: Annotated[Resolution | None, BeforeValidator(to_switch)] = None
    """`true`, or the keys below: find the smallest σ that each energy supports."""


class LevelChoiceSettings(Section):
    levels: Annotated[LevelChoice | None, BeforeValidator(to_switch)] = None
    """`true`, or the keys below: also fit the energy levels and their weights."""


class LevelSettings(LevelChoiceSettings, MassSettings):
    @model_validator(mode="after")
    def _can_give_mev(self) -> Self:
        if self.levels and self.levels.decay_constant and not self.lattice_spacing:
            raise ValueError("`levels.decay_constant` needs `lattice_spacing`.")
        return self


class SampledLevelSettings(LevelChoiceSettings, InputErrorSettings, BootstrapSettings):
    """What the levels' samples and the errors of their inputs depend on."""


class FigureSettings(Section):
    title: Text | None = None
    """Free text for figures and the report, in place of the ensemble's name."""
    style: Text = "default"
    """`default`, `paper`, or the path of a matplotlib `.mplstyle` file."""
    journal: Annotated[Journal | None, BeforeValidator(to_switch)] = None
    """`true`, or the keys below: also draw each panel of the results as a figure of its own, at a
    column's width. `style: paper` does so too."""


class GallerySettings(FigureSettings):
    figures: Annotated[str, choice(("all", "main", "none")), BeforeValidator(to_figure_choice)] = (
        "all"
    )
    """`all`, `main` for the effective mass and the density alone, or `none`."""


class AnalysisSettings(
    CombineSettings, BoundsSettings, BootstrapSettings, ScaleSettings, PrepareSettings
):
    """All that decides a result, besides its data."""

    @model_validator(mode="after")
    def _suit_the_boundary(self) -> Self:
        check_against_boundary(self)
        return self


class IntegrandSettings(UnitSettings):
    integrals: Annotated[
        list[IntegralEntry], at_most(limits.INTEGRALS), BeforeValidator(to_integrals)
    ] = []
    """Integrals ∫ρ·k, which need no `sigma` and no `energies`: a list of names such as `g-2`, or of
    the keys below."""

    @model_validator(mode="after")
    def _can_be_taken(self) -> Self:
        require_distinct([entry.label for entry in self.integrals])
        for entry in self.integrals:
            if entry.is_physical and not self.lattice_spacing:
                raise ValueError(f"the integral `{entry.label}` needs `lattice_spacing`.")
        return self


class ShiftSettings(ChangeSettings, IntegrandSettings, LevelChoiceSettings):
    """What the variations read, besides the settings that they vary."""


class IntegralSettings(IntegrandSettings, AnalysisSettings):
    @property
    def has_own_grid(self) -> bool:
        """Return whether the user chose `energies` or `sigma`, and so cares for the density."""
        grid = self.energies, self.sigma
        return grid not in ((EnergyGrid(), ["0.5 m0"]), tuple(GRID_WITHOUT_A_MASS.values()))


class StreamSettings(Section):
    gauge_ensemble: Text | None = None
    """Correlators with the same name here are on the same configurations, and stay correlated in a
    continuum limit or a sum. By default all of one `lattice_spacing` may be."""


class LibrarySettings(
    StreamSettings, ResolutionSettings, ClosureSettings, IntegralSettings, LevelSettings
):
    """What the library's calls take."""

    def with_aimed_corrections(self, has_density: bool = True) -> Self:
        """Return the settings with the result of each correction named, or refuse them."""
        if len(self.sigma) > 1 and any(entry.table for entry in self.corrections.values()):
            raise HltError(ONE_WIDTH)
        results = [entry.label for entry in self.integrals]
        results += [OF_THE_DENSITY] * (has_density and (self.has_own_grid or not results))
        return self.aim_corrections(results, bool(self.levels), has_density)


class CorrelatorSettings(GallerySettings, LibrarySettings, IngestSettings):
    """Every key of an ensemble."""

    model_config = {"title": "Ensemble"}
