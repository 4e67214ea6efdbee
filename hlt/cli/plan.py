"""What the Snakefile asks about a project: its targets, and each step's inputs and parameters."""

import hashlib
import json
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import hlt
from hlt.config import settings as groups
from hlt.config.fields import Section
from hlt.config.project import NAME, Project, build_project, load_project
from hlt.config.sources import FileSource
from hlt.config.yamlfile import read_yaml
from hlt.errors import HltError
from hlt.reading.paths import expand
from hlt.recipe_names import RECIPES

PACKAGE = Path(__file__).resolve().parent.parent
ROOT = Path(hlt.snakefile()).parent
CHECKED_BY_HLT_RUN = "checked_by_hlt_run"

STUDIES = ("closure", "resolution")
_GROUPS: dict[str, type[Section]] = {
    "ingest": groups.IngestSettings,
    "mass": groups.MassSettings,
    "tradeoff": groups.TradeoffSettings,
    "posterior": groups.SetupSettings,
    "reconstruct": groups.ReconstructSettings,
    "bounds": groups.BoundsSettings,
    "combine": groups.UnitSettings,
    "closure": groups.ClosureSettings,
    "resolution": groups.ResolutionSettings,
    "plot_data": groups.FigureSettings,
    "plot_spectrum": groups.FigureSettings,
    "plot_study": groups.FigureSettings,
}
# The subpackages that a step never uses. Any other change to the library reruns it.
_LATE = ("plots", "paper", "comparing", "publishing")
_UNUSED = {
    **dict.fromkeys(("ingest", "mass"), (*_LATE, "recipes", "posterior")),
    **dict.fromkeys(("tradeoff", "posterior", "reconstruct", "bounds", *STUDIES), _LATE),
    "combine": ("plots", "paper", "comparing"),
    **dict.fromkeys(("plot_data", "plot_spectrum", "plot_study"), ("paper", "publishing")),
    "compare": ("paper",),
}
_UPSTREAM = {
    "combine": ("ingest", "mass", "tradeoff", "reconstruct", "bounds"),
    **dict.fromkeys(("closure", "resolution"), ("ingest", "mass")),
}
_HASHED_BYTES = 4 * 2**20


def command(
    step: str, arguments: str = "--log {log:q} --settings {params.settings:q} --input {input:q}"
) -> str:
    """A rule's shell line. Snakemake's `script` fails where the environment's path has a space."""
    # The line counts as the rule's code, so python3.11 and python must not look different.
    plain = Path(sys.executable).parent.resolve() / "python"
    python = plain if plain.exists() and plain.samefile(sys.executable) else sys.executable
    start = shlex.join([str(python), "-P", str(ROOT / "workflow" / "scripts" / f"{step}.py")])
    return f"{start.replace('{', '{{').replace('}', '}}')} {arguments}"


@cache
def code_hash(step: str) -> str:
    digest = hashlib.sha256((ROOT / "workflow" / "scripts" / f"{step}.py").read_bytes())
    for path in sorted(PACKAGE.rglob("*")):
        part = path.relative_to(PACKAGE).parts[0]
        skipped = part in ("bundled", *_UNUSED.get(step, ())) or (
            part == "cli" and path.stem != "step"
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

    name_pattern = NAME

    @classmethod
    def for_snakemake(cls, config: Mapping[str, Any], files: Sequence[Any]) -> "Plan":
        """From `--configfile`, from a module's `config`, or else from config/config.yaml."""
        content = dict(config)
        checked = bool(content.pop(CHECKED_BY_HLT_RUN, False))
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
            return cls(build_project(content, folder), checked)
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
        if step == "compare":
            return self.project.comparisons[name].model_dump_json(exclude_none=True)
        keys = set(_GROUPS[step].model_fields)
        return self.project.ensembles[name].model_dump_json(include=keys, exclude_none=True)

    def files(self, step: str, name: str) -> list[Path]:
        """The user's own files that a step reads."""
        if step == "compare":
            names: list[Any] = [self.project.comparisons[name].style]
        else:
            ensemble, keys = self.project.ensembles[name], _GROUPS[step].model_fields
            names = [getattr(ensemble.kernel, "file", None)] if "kernel" in keys else []
            names += [ensemble.style] if "style" in keys else []
            if step == "ingest":
                names += ensemble.per_row_files()
                if isinstance(data := ensemble.data, FileSource):
                    names += [
                        data.covariance,
                        *(str(f) for path in data.path for f in expand(path)),
                    ]
        return [Path(n) for n in names if isinstance(n, str) and n not in ("default", "paper")]

    def data_files(self, wildcards: Any) -> list[str]:
        files = self.files("ingest", wildcards.name)
        # Snakemake would take a brace for a wildcard. The fingerprint still covers such a file.
        plain = [path for path in files if "{" not in str(path)]
        return [str(path) for path in plain if path.is_file() or not self.tolerate_missing]

    def folder(self, name: str) -> str:
        return name if name in self.project.ensembles else f"comparisons/{name}"

    def studies(self, name: str) -> list[str]:
        ensemble = self.project.ensembles.get(name)
        return [study for study in STUDIES if ensemble and getattr(ensemble, study)]

    def bounds(self, wildcards: Any) -> list[str]:
        wanted = self.project.ensembles[wildcards.name].bounds
        return [f"results/{wildcards.name}/bounds.h5"] if wanted else []

    def posterior(self, wildcards: Any) -> list[str]:
        steps = [RECIPES[recipe] for recipe in self.project.ensembles[wildcards.name].recipe]
        return [f"results/{wildcards.name}/posterior.h5"] if "posterior" in steps else []

    def members(self, wildcards: Any) -> list[str]:
        """A comparison's inputs. An earlier comparison is known by its table."""
        comparison = self.project.comparisons[wildcards.name]
        extra = ["correlator.h5", "mass.json"] if comparison.kind == "difference" else []
        return [
            f"results/{self.folder(member)}/{file}"
            for member in comparison.of
            for file in [
                "spectrum.h5" if member in self.project.ensembles else "comparison.csv",
                *extra,
            ]
        ]

    def targets(self, name: str) -> list[str]:
        if name in self.project.comparisons:
            files = ["comparison.csv", "figures/comparison.png", "warnings.txt"]
        else:
            figures = ["correlator", "effective_mass", "smearing", "spectrum", *self.studies(name)]
            files = [
                "correlator.h5",
                "mass.json",
                "tradeoff.h5",
                "reconstruction.h5",
                "spectrum.h5",
            ]
            files += [
                "spectrum.csv",
                "warnings.txt",
                *(f"{study}.csv" for study in self.studies(name)),
            ]
            files += [f"figures/{figure}.png" for figure in figures]
        return [f"results/{self.folder(name)}/{file}" for file in files]

    @property
    def names(self) -> list[str]:
        return [*self.project.ensembles, *self.project.comparisons]

    def all_targets(self, _wildcards: Any = None) -> list[str]:
        return [target for name in self.names for target in self.targets(name)]

    def report_contents(self) -> list[dict[str, Any]]:
        items: dict[str, groups.FigureSettings] = {
            **self.project.ensembles,
            **self.project.comparisons,
        }
        return [
            {"folder": self.folder(name), "title": item.title, "studies": self.studies(name)}
            for name, item in items.items()
        ]

    def report_arguments(self, _wildcards: Any) -> list[str]:
        return [json.dumps(item) for item in self.report_contents()]

    def paper_inputs(self, _wildcards: Any) -> list[str]:
        return [target for target in self.all_targets() if target.endswith((".h5", ".json"))]

    def paper_parameters(self) -> dict[str, Any]:
        style = next(reversed(self.project.ensembles.values())).style
        return {"settings": lambda _: json.dumps({"style": style}), "code": code_hash("paper")}

    def _size(self, name: str) -> tuple[float, float, float]:
        """Rough megabytes of data, slices, and results to compute, before any file is read."""
        ensemble = self.project.ensembles[name]
        size = sum(path.stat().st_size for path in self.files("ingest", name) if path.is_file())
        slices = ensemble.times.stop if ensemble.times else (ensemble.time_extent or 128) / 2
        size += int(16 * slices) * getattr(ensemble.data, "measurements", 0)
        grid = ensemble.energies
        energies = len(grid) if isinstance(grid, list) else grid.points
        return size / 1e6, slices, energies * len(ensemble.sigma) * len(ensemble.recipe)

    def resources(self, step: str) -> dict[str, Callable[..., int]]:
        """Memory and minutes from the size of the problem. Each retry doubles them."""

        @cache
        def estimate(name: str) -> tuple[float, float]:
            data, slices, results = self._size(name)
            ensemble = self.project.ensembles[name]
            memory = 600 + 6 * data + 0.01 * slices**2 + 5e-5 * results * ensemble.bootstrap.samples
            solve = (slices / 64) ** 3 * (1 + results / 100) / 30
            repeats = {
                "closure": ensemble.closure.spectra if ensemble.closure else 0,
                "resolution": 100,
                "bounds": 20,
            }.get(step, 1)
            # A sampler's run takes seconds, and its first one half a minute to compile.
            sampling = 1 + repeats / 20 if step in ("posterior", "closure") else 0
            return memory + 400 * bool(sampling), 2 + data / 100 + repeats * solve + sampling

        def scaled(which: int) -> Callable[..., int]:
            return lambda wildcards, attempt: int(
                estimate(wildcards.name)[which] * 2 ** (attempt - 1)
            )

        return {"mem_mb": scaled(0), "runtime": scaled(1)}
