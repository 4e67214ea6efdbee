"""What the Snakefile asks about a project: its targets, and each step's inputs and parameters."""

import hashlib
import json
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import hlt
from hlt.config import settings as groups
from hlt.config.fields import Section
from hlt.config.project import NAME, Project, build_project, load_project
from hlt.config.streams import Stream, streams
from hlt.config.yamlfile import read_yaml
from hlt.errors import HltError
from hlt.figure_names import STUDIES, is_drawn
from hlt.reading.matrices import paths_of
from hlt.reading.paths import expand
from hlt.reading.sizes import Size
from hlt.recipe_names import RECIPES
from hlt.runner.resources import data_size, estimate

PACKAGE = Path(__file__).resolve().parent.parent
ROOT = Path(hlt.snakefile()).parent
CHECKED_BY_HLT_RUN = "checked_by_hlt_run"

_GROUPS: dict[str, type[Section]] = {
    "download": groups.DataSettings,
    "ingest": groups.IngestSettings,
    "mass": groups.MassSettings,
    "tradeoff": groups.TradeoffSettings,
    "posterior": groups.SetupSettings,
    "reconstruct": groups.ReconstructSettings,
    "bounds": groups.BoundsSettings,
    "scale": groups.ScaleSettings,
    "combine": groups.InputErrorSettings,
    "closure": groups.ClosureSettings,
    "resolution": groups.ResolutionSettings,
    "levels": groups.LevelSettings,
    "plot_data": groups.FigureSettings,
    "plot_spectrum": groups.FigureSettings,
    "plot_study": groups.FigureSettings,
}
# The subpackages that a step never uses. Any other change to the library reruns it.
_LATE = ("plots", "paper", "comparing", "publishing")
_UNUSED = {
    **dict.fromkeys(("download", "ingest", "mass"), (*_LATE, "recipes", "posterior")),
    **dict.fromkeys(("tradeoff", "posterior", "reconstruct", "bounds", "scale", *STUDIES), _LATE),
    **dict.fromkeys(("combine", "levels"), ("plots", "paper", "comparing")),
    **dict.fromkeys(("plot_data", "plot_spectrum", "plot_study"), ("paper", "publishing")),
    "compare": ("plots", "paper"),
    "plot_comparison": ("paper", "publishing"),
}
_UPSTREAM = {
    "combine": ("ingest", "mass", "tradeoff", "reconstruct", "bounds"),
    **dict.fromkeys(STUDIES, ("ingest", "mass")),
}
_HASHED_BYTES = 4 * 2**20


def command(
    step: str, arguments: str = "--log {log:q} --settings {params.settings:q} --input {input:q}"
) -> str:
    """A rule's shell line. Snakemake's `script` fails where the environment's path has a space."""
    # The line counts as the rule's code, so python3.11 and python must not look different.
    plain = Path(sys.executable).parent.resolve() / "python"
    python = plain if plain.exists() and plain.samefile(sys.executable) else sys.executable
    files = PACKAGE / "runner" / "relay.py", ROOT / "workflow" / "scripts" / f"{step}.py"
    start = shlex.join([str(python), "-P", *map(str, files)])
    return f"{start.replace('{', '{{').replace('}', '}}')} {arguments}"


@cache
def code_hash(step: str) -> str:
    digest = hashlib.sha256((ROOT / "workflow" / "scripts" / f"{step}.py").read_bytes())
    for path in sorted(PACKAGE.rglob("*")):
        part = path.relative_to(PACKAGE).parts[0]
        skipped = part in ("bundled", "exchange", *_UNUSED.get(step, ())) or (
            part in ("cli", "runner") and path.stem != "script"
        )
        if path.suffix in (".py", ".mplstyle", ".jinja") and not skipped:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def fingerprint(files: Sequence[Path]) -> str:
    """Changes when the files do, even if they are replaced by older ones."""
    stats = {path: path.stat() for path in files if path.is_file()}
    is_small = len(stats) <= 20 and sum(stat.st_size for stat in stats.values()) <= _HASHED_BYTES
    digest = hashlib.sha256()
    for path, stat in stats.items():
        # A copy can keep the size and the modification time. Nothing can set the change time.
        signature = f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}".encode()
        try:
            content = path.read_bytes() if is_small else signature
        except OSError:
            content = b""  # The step that reads it will say what is wrong.
        digest.update(str(path).encode(errors="replace") + content)
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Plan:
    project: Project
    tolerate_missing: bool = False
    """Let a missing file fail its own ensemble, where Snakemake would stop the whole run."""
    placement: Mapping[str, str] = field(default_factory=dict)
    """The account and the partition. As resources of the rules, they add to a profile's."""

    name_pattern = NAME

    @classmethod
    def for_snakemake(cls, config: Mapping[str, Any], files: Sequence[Any]) -> "Plan":
        """From `--configfile`, from a module's `config`, or else from config/config.yaml."""
        content = dict(config)
        checked, placement = CHECKED_BY_HLT_RUN in content, content.pop(CHECKED_BY_HLT_RUN, {})
        try:
            if not content:
                return cls(load_project(ROOT / "config" / "config.yaml"))
            folder = Path.cwd()
            for file in [] if checked else map(Path, map(str, files)):
                # Snakemake's own reader lets a doubled key pass, and makes a number of `007`.
                own = read_yaml(file) or {}
                if len(files) == 1 and set(own) == set(content):
                    content, folder = own, file.absolute().parent
                elif "ensembles" in own:
                    folder = file.absolute().parent
            return cls(build_project(content, folder), checked, placement)
        except HltError as error:
            sys.exit(f"Error: {error}")

    def step(self, step: str) -> dict[str, Any]:
        """A rule's `params`: the settings that it reads, and hashes of its code and its files."""
        return {
            "settings": lambda wildcards: self._settings(step, wildcards.name),
            "files": lambda wildcards: fingerprint(self.files(step, wildcards.name)),
            "code": code_hash(step),
            "upstream": lambda wildcards: self._upstream(step, wildcards.name),
        }

    def _upstream(self, step: str, name: str) -> str:
        """A failed step leaves a gap, and Snakemake does not look past a missing intermediate file.

        So the steps that end a chain carry a hash of everything before them.
        """
        parts = [
            f"{self._settings(earlier, name)} {fingerprint(self.files(earlier, name))}"
            for earlier in _UPSTREAM.get(step, ())
        ]
        return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]

    def _settings(self, step: str, name: str) -> str:
        if step in ("compare", "plot_comparison"):
            unread = {"figures", "title", "style"} if step == "compare" else {"figures"}
            return self.project.comparisons[name].model_dump_json(exclude=unread, exclude_none=True)
        keys = set(_GROUPS[step].model_fields)
        return self.project.ensembles[name].model_dump_json(include=keys, exclude_none=True)

    def files(self, step: str, name: str) -> list[Path]:
        """The user's own files that a step reads."""
        if step in ("compare", "plot_comparison"):
            names: list[Any] = [] if step == "compare" else [self.project.comparisons[name].style]
        else:
            ensemble, keys = self.project.ensembles[name], _GROUPS[step].model_fields
            names = [getattr(ensemble.kernel, "file", None)] if "kernel" in keys else []
            names += [ensemble.style] if "style" in keys else []
            if step == "ingest":
                names += ensemble.per_row_files()
                for data in ensemble.data.files:
                    names += [
                        data.covariance,
                        *(str(f) for path in paths_of(data) for f in expand(path)),
                    ]
        return [Path(n) for n in names if isinstance(n, str) and n not in ("default", "paper")]

    def data_files(self, wildcards: Any) -> list[str]:
        files = self.files("ingest", wildcards.name)
        # Snakemake would take a brace for a wildcard. The fingerprint still covers such a file.
        plain = [path for path in files if "{" not in str(path)]
        is_remote = any(own.url for own in self.project.ensembles[wildcards.name].data.files)
        return [
            *(str(path) for path in plain if path.is_file() or not self.tolerate_missing),
            *([f"results/{wildcards.name}/.downloaded"] if is_remote else []),
        ]

    def item(self, name: str) -> groups.GallerySettings:
        return self.project.ensembles.get(name) or self.project.comparisons[name]

    @property
    def names_with_all_figures(self) -> str:
        """As a pattern."""
        fewer = [re.escape(n) for n, own in self.project.ensembles.items() if own.figures != "all"]
        return f"(?!(?:{'|'.join(fewer)})/){NAME}" if fewer else NAME

    def member_titles(self, wildcards: Any) -> str:
        members = self.project.comparisons[wildcards.name].members
        return json.dumps([self.item(member).title or member for member in members])

    def folder(self, name: str) -> str:
        return name if name in self.project.ensembles else f"comparisons/{name}"

    def studies(self, name: str) -> list[str]:
        ensemble = self.project.ensembles.get(name)
        return [study for study in STUDIES if ensemble and getattr(ensemble, study)]

    def bounds(self, wildcards: Any) -> list[str]:
        wanted = self.project.ensembles[wildcards.name].bounds
        return [f"results/{wildcards.name}/bounds.h5"] if wanted else []

    def levels(self, wildcards: Any) -> list[str]:
        wanted = self.project.ensembles[wildcards.name].levels
        return [f"results/{wildcards.name}/levels.h5"] if wanted else []

    def scale(self, wildcards: Any) -> list[str]:
        wanted = self.project.ensembles[wildcards.name].moves_with_the_scale
        return [f"results/{wildcards.name}/scale.h5"] if wanted else []

    @cached_property
    def _streams(self) -> dict[str, Stream]:
        return streams(self.project)

    def _mates(self, name: str) -> dict[Stream, list[str]]:
        """For a comparison's members: all that may share their configurations."""
        comparison, known = self.project.comparisons[name], self._streams
        own = [] if comparison.kind in ("overlay", "difference") else comparison.members
        shared = {known[m]: [n for n in known if known[n] == known[m]] for m in own if m in known}
        return {stream: names for stream, names in shared.items() if len(names) > 1}

    def mates(self, wildcards: Any) -> list[str]:
        names = [name for own in self._mates(wildcards.name).values() for name in own]
        files = {True: "correlator.h5", False: "comparison.csv"}
        return [f"results/{self.folder(n)}/{files[n in self.project.ensembles]}" for n in names]

    def streams_argument(self, wildcards: Any) -> str:
        return json.dumps(
            [
                {"name": name, "declared": declared, "folders": list(map(self.folder, own))}
                for (name, declared), own in self._mates(wildcards.name).items()
            ]
        )

    def posterior(self, wildcards: Any) -> list[str]:
        steps = [RECIPES[recipe] for recipe in self.project.ensembles[wildcards.name].recipe]
        return [f"results/{wildcards.name}/posterior.h5"] if "posterior" in steps else []

    def members(self, wildcards: Any) -> list[str]:
        """A comparison's inputs. An earlier comparison is known by its table."""
        comparison = self.project.comparisons[wildcards.name]
        extra = ["correlator.h5", "mass.json"] if comparison.kind == "difference" else []
        return [
            f"results/{self.folder(member)}/{file}"
            for member in comparison.members
            for file in [
                "spectrum.h5" if member in self.project.ensembles else "comparison.csv",
                *extra,
            ]
        ]

    def targets(self, name: str) -> list[str]:
        if name in self.project.comparisons:
            files, figures = ["comparison.csv", "warnings.txt"], ["comparison"]
        else:
            files = ["correlator.h5", "mass.json", "tradeoff.h5", "reconstruction.h5"]
            files += ["spectrum.h5", "spectrum.csv", "warnings.txt"]
            files += [f"{study}.csv" for study in self.studies(name)]
            figures = ["correlator", "effective_mass", "smearing", "spectrum", *self.studies(name)]
        files += [f"figures/{f}.png" for f in figures if is_drawn(f, self.item(name).figures)]
        return [f"results/{self.folder(name)}/{file}" for file in files]

    @property
    def names(self) -> list[str]:
        return [*self.project.ensembles, *self.project.comparisons]

    def all_targets(self, _wildcards: Any = None) -> list[str]:
        return [target for name in self.names for target in self.targets(name)]

    def report_contents(self) -> list[dict[str, Any]]:
        return [
            {"folder": self.folder(name), "studies": self.studies(name)}
            | self.item(name).model_dump(include={"title", "figures"})
            for name in self.names
        ]

    def report_arguments(self, _wildcards: Any) -> list[str]:
        return [json.dumps(item) for item in self.report_contents()]

    def paper_inputs(self, _wildcards: Any) -> list[str]:
        return [target for target in self.all_targets() if target.endswith((".h5", ".json"))]

    def paper_parameters(self) -> dict[str, Any]:
        style = next(reversed(self.project.ensembles.values())).style
        return {"settings": lambda _: json.dumps({"style": style}), "code": code_hash("paper")}

    @cached_property
    def _data_size(self) -> Callable[[str], Size]:
        return cache(lambda name: data_size(self.project.ensembles[name]))

    def resources(self, step: str) -> dict[str, Any]:
        """Memory and minutes from the size of the problem. Each retry doubles them."""

        def scaled(key: str) -> Callable[..., int]:
            def amount(wildcards: Any, attempt: int) -> int:
                ensemble, size = (
                    self.project.ensembles[wildcards.name],
                    self._data_size(wildcards.name),
                )
                return int(estimate(step, ensemble, size)[key] * 2 ** (attempt - 1))

            return amount

        return {"mem_mb": scaled("mem_mb"), "runtime": scaled("runtime"), **self.placement}
