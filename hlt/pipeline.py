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
from hlt.errors import Notice, collect_warnings
from hlt.recipe_names import RECIPES


@dataclass(frozen=True)
class Step:
    function: str
    """It takes the products of `inputs`, and then the settings."""
    settings: type[Section]
    """What it reads, besides what the steps before it read."""
    inputs: tuple[str, ...]
    """Other steps, or what the caller gives: `rows`, `threads` and the `warnings` so far."""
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
        "results.combining:combine", groups.InputErrorSettings,
        ("ingest", "mass", "reconstruct", "bounds", "scale"), "spectrum.h5",
    ),
    "levels": Step(
        "studies.levels:resolved_levels", groups.LevelSettings, ("setup", "posterior"), "levels.h5",
        lambda own: own.levels, is_sampled=True,
    ),
    "integrals": Step(
        "integrals.evaluating:integrate", groups.IntegralSettings,
        ("setup", "posterior", "warnings"), "integrals.h5",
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


class Run:
    """The products of one correlator's steps, each made when it is first asked for."""

    def __init__(
        self, settings: groups.AnalysisSettings, warnings: Iterable[Notice] = (), **products: Any
    ) -> None:
        self.settings, self.warnings = settings, list(warnings)
        self._products = {"warnings": self.warnings, "threads": 1} | products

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


def concerning(
    result: object, results: Sequence[object], notices: Sequence[Notice]
) -> list[Notice]:
    """Its own, and those that would otherwise be lost, such as the refusal of another recipe."""
    own = [n for n in notices if n.concerns(result) or not any(map(n.concerns, results))]
    return list(dict.fromkeys(own))
