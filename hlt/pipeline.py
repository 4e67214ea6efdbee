"""The table of steps. The library runs it in memory, and the workflow runs one row in each job.

Functions are named, and not imported, so that planning a run loads no solver.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pkgutil import resolve_name
from typing import Any

from hlt.config import settings as groups
from hlt.config.fields import Section
from hlt.config.variations import varied
from hlt.errors import HltError, Notice, collect_warnings, warn
from hlt.recipe_names import RECIPES


@dataclass(frozen=True)
class Step:
    function: str
    """It takes the products of `inputs`, and then the settings."""
    settings: type[Section]
    """What it reads, besides what the steps before it read."""
    inputs: tuple[str, ...]
    """Other steps, or what the caller gives: `rows`, `threads`, the `warnings` so far, and the
    shifts of the `variations`."""
    output: str = ""
    """Its file. A step without one is cheap, and is made again wherever it is needed."""
    is_wanted: Callable[[Any], object] = lambda _: True
    """Under which settings it runs. Otherwise its product is an empty list."""
    solves: Callable[[Any], int] = lambda _: 1
    is_sampled: bool = False
    """With `solves`, this sets the time and memory that it asks of a cluster."""

    def load(self) -> Callable[..., Any]:
        return resolve_name(f"hlt.{self.function}")


STEPS = {
    "ingest": Step(
        "diagnosis.screening:read_and_ingest", groups.IngestSettings, ("rows",), "correlator.h5"
    ),
    "mass": Step("diagnosis.examine:examine", groups.MassSettings, ("ingest", "rows"), "mass.json"),
    "setup": Step("recipes.preparing:make_setup", groups.SetupSettings, ("ingest", "mass")),
    "jobs": Step("recipes.preparing:jobs_for", groups.ProblemSettings, ("setup",)),
    "tradeoff": Step(
        "recipes.preparing:choose_tradeoffs", groups.TradeoffSettings, ("jobs",), "tradeoff.h5"
    ),
    "posterior": Step(
        "recipes.preparing:draw_posteriors", groups.SetupSettings, ("setup",), "posterior.h5",
        lambda own: "posterior" in map(RECIPES.get, own.recipe), is_sampled=True,
    ),
    "reconstruct": Step(
        "results.reconstruction:reconstruct", groups.ReconstructSettings,
        ("jobs", "tradeoff", "posterior", "warnings"), "reconstruction.h5",
    ),
    "bounds": Step(
        "bounds.element:find_bounds", groups.BoundsSettings, ("jobs",), "bounds.h5",
        lambda own: own.bounds, lambda _: 20,
    ),
    "scale": Step(
        "results.input_errors:scale_shifts", groups.ScaleSettings, ("ingest", "mass", "posterior"),
        "scale.h5", lambda own: own.moves_with_the_scale,
    ),
    "combine": Step(
        "results.combining:combine", groups.CombineSettings,
        ("ingest", "mass", "reconstruct", "bounds", "scale", "variations"), "spectrum.h5",
    ),
    "levels": Step(
        "studies.levels:resolved_levels", groups.LevelSettings, ("setup", "posterior"), "levels.h5",
        lambda own: own.levels, is_sampled=True,
    ),
    "integrals": Step(
        "integrals.evaluating:integrate", groups.IntegralSettings,
        ("setup", "posterior", "warnings", "variations"), "integrals.h5",
        lambda own: own.integrals, lambda own: len(own.integrals) * (1 + 5 * bool(own.bounds)),
    ),
    "closure": Step(
        "studies.closure:run_closure", groups.ClosureSettings, ("jobs", "threads"), "closure.h5",
        lambda own: own.closure, lambda own: own.closure.spectra if own.closure else 0, True,
    ),
    "resolution": Step(
        "studies.resolution:scan_resolution", groups.ResolutionSettings, ("jobs",), "resolution.h5",
        lambda own: own.resolution, lambda _: 100,
    ),
}  # fmt: skip


def lineage(name: str) -> list[str]:
    """All steps that lead to this one, and itself, in the order in which they run."""
    earlier = [step for own in STEPS[name].inputs if own in STEPS for step in lineage(own)]
    return list(dict.fromkeys([*earlier, name]))


def stored_inputs(name: str) -> list[str]:
    """The steps whose files this one reads."""
    steps = [own for own in STEPS[name].inputs if own in STEPS]
    found = ([own] if STEPS[own].output else stored_inputs(own) for own in steps)
    return list(dict.fromkeys(step for own in found for step in own))


@cache
def keys_of(name: str) -> set[str]:
    """Every setting that can change this step's product."""
    return {key for step in lineage(name) for key in STEPS[step].settings.model_fields}


def recorded_for(name: str, settings: groups.AnalysisSettings) -> dict[str, Any]:
    """The settings that this step's file records."""
    keys = {key.rstrip("_") for key in keys_of(name)}
    return {key: value for key, value in settings.recorded().items() if key in keys}


class Run:
    """The products of one correlator's steps, each made when it is first asked for."""

    def __init__(
        self, settings: groups.AnalysisSettings, warnings: Iterable[Notice] = (), **products: Any
    ) -> None:
        self.settings, self.warnings = settings, list(warnings)
        self._products = {"warnings": self.warnings, "threads": 1, "variations": []} | products

    def __getitem__(self, name: str) -> Any:
        if name not in self._products:
            return self.make(name) if STEPS[name].is_wanted(self.settings) else []
        return self._products[name]

    def make(self, name: str) -> Any:
        """Results leave with the warnings of every step that led to them."""
        step = STEPS[name]
        inputs = [self[own] for own in step.inputs]
        with collect_warnings() as notices:
            product = step.load()(*inputs, self.settings)
        self.warnings += notices
        if name in ("combine", "integrals"):
            product = [
                replace(own, warnings=concerning(own, product, self.warnings)) for own in product
            ]
        self._products[name] = product
        return product

    def give(self, name: str, product: Any) -> None:
        self._products[name] = product

    def vary(
        self, name: str, rows: Callable[[Any], Callable[[], Any]], steps: Sequence[str]
    ) -> list[Any]:
        """The shifts of one variation in `reconstruct` or `integrals`, or in both.

        `rows` gives the reader of the data for some settings. It shares every step whose settings
        it leaves alone. If it is refused, that is a warning.
        """
        from hlt.results.variations import shifts_between

        ours = {step: self._bare(step) for step in steps}
        settings, keys = self._varied(name), keys_of("reconstruct")
        changed = {k for k in keys if getattr(settings, k, None) != getattr(self.settings, k, None)}
        same = [own for own in lineage("reconstruct") if not keys_of(own) & changed]
        shared = {own: self[own] for own in same if self._products.get(own)}
        run, shifts = Run(settings, rows=rows(settings), **shared), []
        with collect_warnings(pass_on=False) as notices:
            for step in steps:
                try:
                    plain, other = (self["ingest"], ours[step]), (run["ingest"], run._bare(step))
                    shifts += shifts_between(name, plain, other, "recipe" in changed)
                except HltError as error:
                    warn("variation-refused", f"It gives no result. {error}")
        for notice in dict.fromkeys(own for own in notices if own not in self.warnings):
            self.warnings.append(Notice(f"Variation `{name}`: {notice}", notice.code))
            self.warnings[-1].issue()
        return shifts

    def _bare(self, step: str) -> list[Any]:
        """The results that a variation is measured on: with no bounds, and no shifts in them."""
        if step == "reconstruct":
            return self[step].results
        if "bare integrals" not in self._products:
            keys = {"bounds": False, "variations_in_budget": False}
            given = {own: self[own] for own in ("setup", "posterior")}
            run = Run(self.settings.model_copy(update=keys), self.warnings, **given)
            self.give("bare integrals", run[step])
            self.warnings += run.warnings[len(self.warnings) :]
        return self["bare integrals"]

    def _varied(self, name: str) -> groups.AnalysisSettings:
        """A variation may move m0, but multiples of it keep their place."""
        settings, changes = varied(self.settings, name), self.settings.variations[name]
        if all(
            getattr(settings, key, 0) == getattr(self.settings, key, 0) for key in keys_of("mass")
        ):
            return settings
        units = self["mass"].units(settings.lattice_spacing)
        places = {
            "energies": settings.energies_in(units).tolist(),
            "sigma": settings.widths_in(units),
        }
        pinned = [
            key for key in places if key not in changes and "m0" in str(getattr(settings, key))
        ]
        return settings.model_copy(update={key: places[key] for key in pinned})


def concerning(
    result: object, results: Sequence[object], notices: Sequence[Notice]
) -> list[Notice]:
    """Its own, and those that would otherwise be lost, such as the refusal of another recipe."""
    own = [n for n in notices if n.concerns(result) or not any(map(n.concerns, results))]
    return list(dict.fromkeys(own))
