"""A whole config: defaults, ensembles, channels, sheets and comparisons, checked and spelt out."""

import glob
import graphlib
import hashlib
import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from hlt import limits
from hlt.boundaries import BOUNDARIES
from hlt.config.comparisons import Comparison, parse_comparison
from hlt.config.contents import list_contents, require_known_members
from hlt.config.corrections import Correction
from hlt.config.derived import FormulaSource, Input, SumSource
from hlt.config.elements import resolve_element
from hlt.config.fields import Section, Text, show, to_list
from hlt.config.levels import LevelChoice
from hlt.config.merging import merge
from hlt.config.per_row import list_named_files
from hlt.config.settings import CorrelatorSettings, FigureSettings
from hlt.config.sheet import read_sheet
from hlt.config.sources import FileSource, ModelSource
from hlt.config.units import Units
from hlt.config.values import GRID_WITHOUT_A_MASS, EnergyGrid, KernelFile
from hlt.config.variations import apply_variation
from hlt.config.yamlfile import blame_false_spaces, read_yaml
from hlt.errors import HltError, suggest, within
from hlt.text import require_file

NAME = rf"\w[\w.+-]{{0,{limits.NAME_CHARACTERS - 1}}}"
_FILES = ("file", "free")
"""These keys of an integral name a file."""
_RESERVED = (
    "readme.md",
    "report.html",
    "summary.csv",
    "summary.tex",
    "ensembles.csv",
    "ensembles.tex",
    "comparisons",
)


class Layout(Section):
    ensembles: dict[Text, Any] = {}
    """Each ensemble's name, with its settings."""
    defaults: dict[str, Any] = {}
    """Settings for every ensemble of this file. An ensemble's own come first."""
    sheet: Annotated[list[Text], BeforeValidator(to_list)] = []
    """A CSV sheet with more ensembles, or a list of them."""
    include: Annotated[list[Text], BeforeValidator(to_list)] = []
    """Another config, or a list, whose ensembles and comparisons are added as they are."""
    comparisons: dict[Text, Any] = {}
    """Each comparison's name, with its settings."""
    paper: bool = False
    """Draw the paper's figures. It needs the ensembles of `config/paper.yaml`."""


@dataclass(frozen=True)
class Project:
    """A project is all the ensembles and comparisons of a config, with their settings complete."""

    ensembles: dict[str, CorrelatorSettings]
    comparisons: dict[str, Comparison]
    paper: bool = False
    sources: tuple[Path, ...] = field(default=(), compare=False)
    """The project was read from these configs and sheets."""

    def find_ensemble(self, name: str) -> CorrelatorSettings:
        """Return the ensemble of this name, or that behind a comparison's first member."""
        return self.ensembles.get(name) or self.find_ensemble(self.comparisons[name].members[0])

    def list_lenders(self, comparison: Comparison) -> list[str]:
        """Return the ensembles whose levels a comparison needs, beside its members."""
        return comparison.list_lenders(self.find_ensemble(n).parameters for n in comparison.members)

    def snapshot(self) -> dict[str, Any]:
        """Return a config that gives this project from any folder."""

        def spell_out(sections: Mapping[str, Section]) -> dict[str, Any]:
            return {
                name: section.model_dump(mode="json", exclude_none=True)
                for name, section in sections.items()
            }

        return {
            "paper": self.paper,
            "ensembles": spell_out(self.ensembles),
            "comparisons": spell_out(self.comparisons),
        }


def load_project(path: Path, _parents: tuple[Path, ...] = ()) -> Project:
    """Read a config with all that it includes. `_parents` are the configs that include it."""
    if path.resolve() in _parents:
        raise HltError(f"{path} includes itself.")
    with blame_false_spaces(path):
        content = read_yaml(path)
        with within(str(path)):
            return build_project(content, path.absolute().parent, (*_parents, path.resolve()))


def build_project(content: Any, folder: Path, _parents: tuple[Path, ...] = ()) -> Project:
    """Return the project of a config's content. Relative paths start from `folder`."""
    layout = Layout.parse(content or {})
    for key in layout.defaults:
        if key not in (keys := [*CorrelatorSettings.keys(), "channels"]):
            raise HltError(f"`defaults`: unknown key {show(key)}. {suggest(key, keys)}")
    tables = [layout.ensembles, *(read_sheet(folder / path) for path in layout.sheet)]
    count = sum(_count_channels(row, layout.defaults) for table in tables for row in table.values())
    _check_count(count)
    included = []
    for path in layout.include:
        included.append(load_project(folder / path, _parents))
        _check_count(count := count + len(included[-1].ensembles))
    ensembles = [pair for project in included for pair in project.ensembles.items()]
    comparisons = [pair for project in included for pair in project.comparisons.items()]

    for table in tables:
        for name, stated in table.items():
            ensembles += _parse_channels(name, stated, layout.defaults, folder)
    for name, stated in layout.comparisons.items():
        with within(f"comparison {show(name)}"):
            inherited = {key: layout.defaults.get(key) for key in ("style", "figures", "journal")}
            comparison = parse_comparison(
                inherited | stated if isinstance(stated, dict) else stated
            )
            files: dict[str, Any] = {"corrections": _locate_tables(comparison.corrections, folder)}
            files |= {key: _absolute(getattr(comparison, key), folder) for key in comparison.FILES}
            comparison = comparison.model_copy(update=_resolve_style(comparison, folder) | files)
            comparisons.append((name, comparison))

    if not ensembles:
        raise HltError("There is no ensemble. Add one under `ensembles`, or run `hlt init FILE`.")
    _check_names([name for name, _ in ensembles + comparisons])
    sources = [*_parents[-1:], *(folder / path for path in layout.sheet)]
    sources += [source for project in included for source in project.sources]
    project = Project(dict(ensembles), dict(comparisons), layout.paper, tuple(sources))
    require_known_members(project.ensembles, project.comparisons)
    project = replace(project, ensembles=_fit_levels_of_lenders(project, folder))
    list_contents(project.ensembles, project.comparisons)
    return project


def list_lenders(ensemble: CorrelatorSettings) -> list[str]:
    """Return the ensembles from whose levels this one borrows, as it is or in any variation."""
    varied = [apply_variation(ensemble, name) for name in ensemble.variations]
    return list(dict.fromkeys(name for each in (ensemble, *varied) for name in each.lenders))


def order_by_lending(ensembles: Mapping[str, CorrelatorSettings]) -> list[str]:
    """Return the names of the ensembles, each after those that it borrows from."""
    lenders = {name: list_lenders(ensemble) for name, ensemble in ensembles.items()}
    try:
        return list(graphlib.TopologicalSorter(lenders).static_order())
    except graphlib.CycleError as error:
        raise HltError(
            f"Ensembles borrow levels in a circle: {' → '.join(error.args[1])}. To use an "
            "ensemble's own levels, fit them in a second ensemble with the same `data`."
        ) from None


def _fit_levels_of_lenders(project: Project, folder: Path) -> dict[str, CorrelatorSettings]:
    """Return the ensembles, with `levels` turned on in each that is named under an `of`."""
    ensembles = dict(project.ensembles)
    borrowers = {name: list_lenders(ensemble) for name, ensemble in ensembles.items()}
    borrowers |= {name: project.list_lenders(each) for name, each in project.comparisons.items()}
    for borrower, name in ((key, name) for key, names in borrowers.items() for name in names):
        if name not in ensembles:
            raise HltError(
                f"{show(borrower)} takes a level `of` {show(name)}, which is no ensemble. "
                + suggest(name, ensembles)
            )
        if not ensembles[name].levels:
            fitted = ensembles[name].model_copy(update={"levels": LevelChoice()})
            ensembles[name] = complete(name, fitted, folder)
    order_by_lending(ensembles)
    return ensembles


def _count_channels(stated: Any, defaults: dict[str, Any]) -> int:
    """Return how many correlators an ensemble stands for, without checking its settings."""
    channels = (stated if isinstance(stated, dict) and "channels" in stated else defaults).get(
        "channels"
    )
    return len(channels) if isinstance(channels, dict) else 1


def _check_count(count: int) -> None:
    """Refuse a project with too many correlators."""
    if count > limits.ENSEMBLES:
        raise HltError(
            f"There are {count:,} ensembles; the limit is {limits.ENSEMBLES:,}, with each of their "
            "`channels` counted as one. Split the config, and run each part by itself."
        )


def _parse_channels(
    name: str, stated: Any, defaults: dict[str, Any], folder: Path
) -> list[tuple[str, CorrelatorSettings]]:
    """Return the name and the settings of each channel of an ensemble, or else of itself."""
    with within(f"ensemble {show(name)}"):
        shared = merge(defaults, stated)
        channels = shared.pop("channels", None)
        if channels is not None and not (isinstance(channels, dict) and channels):
            raise HltError("`channels` should map each channel's name to its settings.")
    named = (
        {f"{name}.{key}": settings_of_channel for key, settings_of_channel in channels.items()}
        if channels
        else {name: {}}
    )
    ensembles = []
    for full_name, settings in named.items():
        with within(f"ensemble {show(full_name)}"):
            ensemble = CorrelatorSettings.parse(
                _name_channels(merge(shared, settings), name, named)
            )
            ensembles.append((full_name, complete(full_name, ensemble, folder)))
    return ensembles


def _name_channels(settings: Any, ensemble: str, channels: Container[str]) -> Any:
    """Return nested settings in which each `of` that names a sibling channel has its full name."""
    if not isinstance(settings, dict):
        return settings
    named = {key: _name_channels(entry, ensemble, channels) for key, entry in settings.items()}
    return named | {"of": full} if (full := f"{ensemble}.{named.get('of')}") in channels else named


def seed_from(name: str, purpose: str) -> int:
    """Return a seed that depends on this name and purpose alone."""
    return int.from_bytes(hashlib.sha256(f"{purpose}:{name}".encode()).digest()[:4], "big")


def complete(name: str, ensemble: CorrelatorSettings, folder: Path) -> CorrelatorSettings:
    """Make paths absolute, and fill in what follows from the name."""

    def seeded(section: Any, purpose: str) -> Any:
        if section is None or section.seed is not None:
            return section
        return section.model_copy(update={"seed": seed_from(name, purpose)})

    check_size(ensemble)
    data = ensemble.data
    update: dict[str, Any] = {
        "bootstrap": seeded(ensemble.bootstrap, "bootstrap"),
        "closure": seeded(ensemble.closure, "closure"),
        **_resolve_style(ensemble, folder),
    }
    if isinstance(data, ModelSource):
        mass = data.mass and Units(None, ensemble.lattice_spacing)(data.mass, "data.mass")
        update["data"] = seeded(data, "noise").model_copy(update={"mass": mass})
        if ensemble.time_extent is None:
            last = ensemble.times.stop if ensemble.times else None
            is_open = ensemble.boundary == "open"
            if last is None and not is_open:
                raise HltError(f"A model with `boundary: {ensemble.boundary}` needs `time_extent`.")
            update["time_extent"] = max(last or 31, 2) + 1 if is_open else 2 * (last or 0)
    elif isinstance(data, FormulaSource):
        inputs = {
            key: _with_absolute_paths(entry, folder) if isinstance(entry, Input) else entry
            for key, entry in data.inputs.items()
        }
        update["data"] = data.model_copy(update={"inputs": inputs})
    else:
        files = [_with_absolute_paths(source, folder) for source in data.files]
        update["data"] = (
            data.model_copy(update={"sum": files}) if isinstance(data, SumSource) else files[0]
        )
    if ensemble.levels and not ensemble.element and any(map(_may_be_a_matrix, data.files)):
        update["element"] = [0, 0]
    update["weights"] = _with_absolute_files(ensemble.weights, folder)
    update["source_time"] = _with_absolute_files(ensemble.source_time, folder)
    if isinstance(kernel := ensemble.kernel, KernelFile):
        update["kernel"] = kernel.model_copy(update={"file": _absolute(kernel.file, folder)})
    update["integrals"] = [
        entry.model_copy(
            update={key: _absolute(path, folder) for key, path in entry if key in _FILES and path}
        )
        for entry in ensemble.integrals
    ]
    update["blinding"] = ensemble.blinding and _absolute(ensemble.blinding, folder)
    update["corrections"] = _locate_tables(ensemble.corrections, folder)
    is_bare = not {"energies", "sigma"} & ensemble.model_fields_set
    has_e0 = ensemble.e0 is not None or ensemble.known
    if ensemble.integrals and has_e0 and is_bare and not ensemble.is_relative:
        update |= GRID_WITHOUT_A_MASS
    ensemble = ensemble.model_copy(update=update)
    check_without_data(ensemble := ensemble.with_aimed_corrections())
    ensemble = ensemble.model_copy(
        update={"variations": _complete_variations(name, ensemble, folder)}
    )
    if ensemble.element and (names := next((source.operators for source in data.files), None)):
        resolve_element(ensemble.element, names)
    return ensemble


def _complete_variations(name: str, ensemble: CorrelatorSettings, folder: Path) -> dict[str, Any]:
    """Return the variations, checked and with their paths made absolute."""
    variations = {}
    for label, changes in ensemble.variations.items():
        other = apply_variation(ensemble, label)
        with within(f"variation {show(label)}"):
            spelt = complete(name, other, folder).model_dump(exclude_none=True, warnings=False)
        with_paths = changes.keys() & {"data", "weights", "source_time", "kernel"}
        variations[label] = changes | {key: spelt.get(key) for key in with_paths}
    return variations


def _may_be_a_matrix(source: FileSource) -> bool:
    """Return whether a file may hold a matrix, though it names no `operators`.

    An array with two more axes counts as a matrix only once `element` or `operators` say so.
    """
    is_text = (source.url or source.path[0]).endswith((".txt", ".csv", ".dat"))
    return not (source.operators or is_text or source.exact or source.covariance)


def _absolute(path: str, folder: Path) -> str:
    return str(folder / (Path(path).expanduser() if path.startswith("~/") else path))


def _locate_tables(corrections: dict[str, Correction], folder: Path) -> dict[str, Correction]:
    """Return the corrections with the paths of their tables made absolute."""
    return {
        name: entry.model_copy(update={"table": entry.table and _absolute(entry.table, folder)})
        for name, entry in corrections.items()
    }


def _with_absolute_paths(source: FileSource, folder: Path) -> FileSource:
    update = {
        "path": [_absolute_pattern(path, folder) for path in source.path],
        "covariance": source.covariance and _absolute(source.covariance, folder),
    }
    if isinstance(source, Input):
        update["source_time"] = _with_absolute_files(source.source_time, folder)
    return source.model_copy(update=update)


def _with_absolute_files(per_row: Any, folder: Path) -> Any:
    if isinstance(per_row, dict):
        return {name: _with_absolute_files(part, folder) for name, part in per_row.items()}
    return _absolute(per_row, folder) if list_named_files(per_row) else per_row


def _absolute_pattern(path: str, folder: Path) -> str:
    """Make a path or a glob absolute. The config's folder is never a pattern, whatever its name."""
    literal = _absolute(path, folder)
    if not glob.has_magic(path) or Path(literal).exists():
        return literal
    return _absolute(path, Path(glob.escape(str(folder))))


def _resolve_style(settings: FigureSettings, folder: Path) -> dict[str, str]:
    """Return the key `style` as a known name, or as the absolute path of a file."""
    if settings.style.lower() in ("default", "paper"):
        return {"style": settings.style.lower()}
    if not Path(path := _absolute(settings.style, folder)).is_file():
        raise HltError(f"`style`: {show(settings.style)} is not default, paper, or a file.")
    return {"style": path}


def check_size(settings: Any) -> None:
    """Refuse settings whose samples or covariances would not fit in memory."""
    energies, samples = settings.energies, settings.bootstrap.samples
    count = energies.points if isinstance(energies, EnergyGrid) else len(energies)
    size = count * max(samples, count) * len(settings.sigma) * len(settings.recipe)
    if size > limits.RESULT_VALUES:
        what, keys = "Energies × bootstrap samples", "`energies`, `sigma` or `bootstrap.samples`"
        if count > samples:
            what, keys = "For the covariances, energies²", "`energies` or `sigma`"
        raise HltError(
            f"{what} × widths × recipes is {size:,}; the limit is {limits.RESULT_VALUES:,}. "
            f"Ask for fewer {keys}."
        )


def _check_names(names: list[str]) -> None:
    """Refuse names that cannot be folders under results/, or that are used twice."""
    seen = set()
    for name in names:
        if not re.fullmatch(NAME, name) or name.lower() in _RESERVED:
            raise HltError(
                f"The name {show(name)} cannot be a folder under results/. Use up to "
                f"{limits.NAME_CHARACTERS} letters, digits and _ . + -, starting with a letter or "
                "digit. Free text goes in `title`."
            )
        if name.lower() in seen:
            raise HltError(f"The name {show(name)} is used twice (capitals do not count).")
        seen.add(name.lower())


def check_without_data(ensemble: CorrelatorSettings) -> None:
    """Raise an error if the settings contradict each other, or name a kernel file that is missing.

    The ground-state mass m0 is not known yet. It is taken as NaN, so that no comparison fails on an
    energy that is given as a multiple of it.
    """
    units = Units(math.nan, ensemble.lattice_spacing)
    e0 = units(ensemble.e0_in_use, "e0")
    if ensemble.lambda_.at is not None:
        units(ensemble.lambda_.at, "lambda.at")
    ensemble.check_norm(e0, ensemble.times.start if ensemble.times else math.inf)
    if not BOUNDARIES[ensemble.boundary].is_line:
        ensemble.check_range(ensemble.energies_in(units), ensemble.widths_in(units))
    if ensemble.e_max is not None and (e_max := units(ensemble.e_max, "e_max")) <= e0:
        raise HltError(f"`e_max` = {e_max:.6g} must be above `e0`.")
    if isinstance(ensemble.kernel, KernelFile):
        require_file(Path(ensemble.kernel.file))
    for file in filter(None, (integral.file for integral in ensemble.integrals)):
        require_file(Path(file))
