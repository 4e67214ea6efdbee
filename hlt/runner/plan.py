"""What the Snakefile asks about a project: its targets, and each step's inputs and parameters."""

import hashlib
import json
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import hlt
from hlt.config import settings as groups
from hlt.config.contents import contents_of
from hlt.config.project import NAME, Project, build_project, load_project
from hlt.config.streams import Stream, streams
from hlt.config.variations import varied
from hlt.config.yamlfile import read_yaml
from hlt.errors import HltError
from hlt.figure_names import STUDIES, is_drawn
from hlt.pipeline import STEPS, keys_of, lineage, stored_inputs
from hlt.reading.matrices import paths_of
from hlt.reading.paths import expand
from hlt.reading.sizes import Size
from hlt.runner.events import WATCHED, report_events
from hlt.runner.resources import data_size

PACKAGE = Path(__file__).resolve().parent.parent
ROOT = Path(hlt.snakefile()).parent
CHECKED_BY_HLT_RUN = "checked_by_hlt_run"

_LAYERS = (
    "posterior",
    "recipes",
    "bounds",
    "results",
    "integrals",
    "studies",
    "publishing",
    "plots",
    "comparing",
    "paper",
)
"""Each may import those before it. So a step uses none after the last one that it names."""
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


def unused_by(step: str) -> tuple[str, ...]:
    named = (ROOT / "workflow" / "scripts" / f"{step}.py").read_text(encoding="utf-8")
    named += "".join(
        f" hlt.{STEPS[own].function}" for own in (lineage(step) if step in STEPS else [])
    )
    last = max((k for k, name in enumerate(_LAYERS) if f"hlt.{name}." in named), default=-1)
    return "exchange", *_LAYERS[last + 1 :]


@cache
def code_hash(step: str) -> str:
    digest = hashlib.sha256((ROOT / "workflow" / "scripts" / f"{step}.py").read_bytes())
    unused = "bundled", "cli", "runner", *unused_by(step)
    for path in sorted(PACKAGE.rglob("*")):
        is_used = path.relative_to(PACKAGE).parts[0] not in unused or path.stem == "script"
        if path.suffix in (".py", ".mplstyle", ".jinja") and is_used:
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


def _files_of(ensemble: groups.CorrelatorSettings, keys: set[str]) -> Iterator[str]:
    """As patterns, for a step that reads these keys."""
    plain = [
        getattr(ensemble.kernel, "file", None) if "kernel" in keys else None,
        *(own.file for own in ensemble.integrals if "integrals" in keys),
        *ensemble.per_row_files(),
        *(own.covariance for own in ensemble.data.files),
    ]
    yield from filter(None, plain)
    yield from (path for data in ensemble.data.files for path in paths_of(data))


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
        if os.environ.pop(WATCHED, ""):
            report_events()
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
        """A rule's `params`: its settings, and hashes of its code and of the user's files.

        They cover the steps before it too, since Snakemake does not look past a missing file.
        """
        return {
            "settings": lambda wildcards: self._settings(step, wildcards.name),
            "files": lambda wildcards: self._fingerprint(
                tuple(self._patterns(step, wildcards.name))
            ),
            "code": code_hash(step),
        }

    def variation_step(self) -> dict[str, Any]:
        """As `step`. A variation is told of no other, so each is cached on its own."""
        keys = keys_of("reconstruct") | {"variations", "integrals"}

        def settings(wildcards: Any) -> str:
            ensemble, name = self.project.ensembles[wildcards.name], wildcards.variation
            own = ensemble.model_copy(update={"variations": {name: ensemble.variations[name]}})
            return own.model_dump_json(include=keys, exclude_none=True)

        def files(wildcards: Any) -> str:
            own = varied(self.project.ensembles[wildcards.name], wildcards.variation)
            return self._fingerprint(tuple(_files_of(own, keys)))

        code = code_hash("variation") + code_hash("integrals")
        return {"settings": settings, "files": files, "code": code}

    def variation_files(self, wildcards: Any) -> list[str]:
        names = self.project.ensembles[wildcards.name].variations
        return [f"results/{wildcards.name}/variations/{name}.h5" for name in names]

    def inputs(self, *steps: str) -> Callable[[Any], list[str]]:
        """The files of these steps, as far as the ensemble wants them."""
        return lambda wildcards: [
            f"results/{wildcards.name}/{STEPS[step].output}"
            for step in steps
            if STEPS[step].is_wanted(self.project.ensembles[wildcards.name])
        ]

    def inputs_of(self, step: str) -> Callable[[Any], list[str]]:
        return self.inputs(*stored_inputs(step))

    def _keys(self, step: str, name: str) -> set[str]:
        if step in STEPS:
            return keys_of(step)
        if name in self.project.ensembles:
            return {"data"} if step == "download" else {"title", "style", "journal"}
        unread = {"figures", "title", "style"} if step == "compare" else {"figures"}
        return type(self.item(name)).model_fields.keys() - unread

    def _settings(self, step: str, name: str) -> str:
        return self.item(name).model_dump_json(include=self._keys(step, name), exclude_none=True)

    def _patterns(self, step: str, name: str) -> Iterator[str]:
        """The user's own files that a step depends on."""
        item, keys = self.item(name), self._keys(step, name)
        if "style" in keys and item.style not in ("default", "paper"):
            yield item.style
        if step == "compare":
            yield from (getattr(item, key) for key in self.project.comparisons[name].FILES)
        if step in STEPS:
            ensemble = self.project.ensembles[name]
            yield from _files_of(ensemble, keys)
            for own in ensemble.variations if "variations" in keys else ():
                yield from _files_of(varied(ensemble, own), keys)

    @cached_property
    def _fingerprint(self) -> Callable[[tuple[str, ...]], str]:
        return cache(lambda patterns: fingerprint([f for own in patterns for f in expand(own)]))

    def data_files(self, wildcards: Any) -> list[str]:
        files = [f for own in self._patterns("ingest", wildcards.name) for f in expand(own)]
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
        if name in self.project.comparisons:
            return ["integrals"] * any(self._contents[name])
        return [study for study in STUDIES if getattr(self.project.ensembles[name], study)]

    @cached_property
    def _contents(self) -> dict[str, list[str]]:
        return contents_of(self.project.ensembles, self.project.comparisons)

    def contents_argument(self, wildcards: Any) -> str:
        return json.dumps(self._contents[wildcards.name])

    @cached_property
    def _streams(self) -> dict[str, Stream]:
        return streams(self.project)

    def _mates(self, name: str) -> dict[Stream, list[str]]:
        """For a comparison's members: all that may share their configurations."""
        comparison, known = self.project.comparisons[name], self._streams
        own = (
            comparison.members if comparison.HAS_RESULT and not comparison.TAKES_CORRELATORS else []
        )
        shared = {known[m]: [n for n in known if known[n] == known[m]] for m in own if m in known}
        return {stream: names for stream, names in shared.items() if len(names) > 1}

    def mates(self, wildcards: Any) -> list[str]:
        names = [name for own in self._mates(wildcards.name).values() for name in own]
        files = {True: "correlator.h5", False: "comparison.csv"}
        return [f"results/{self.folder(n)}/{files[n in self.project.ensembles]}" for n in names]

    def streams_argument(self, wildcards: Any) -> str:
        mates = self._mates(wildcards.name).items()
        return json.dumps(
            [[*key, [f"results/{self.folder(n)}" for n in own]] for key, own in mates]
        )

    def members(self, wildcards: Any) -> list[str]:
        """A comparison's inputs. An earlier comparison is known by its table."""
        comparison = self.project.comparisons[wildcards.name]
        files = ["integrals.h5" if key else "spectrum.h5" for key in self._contents[wildcards.name]]
        files += ["correlator.h5", "mass.json"] * comparison.TAKES_CORRELATORS
        return [
            f"results/{self.folder(member)}/{file}"
            for member in comparison.members
            for file in (
                dict.fromkeys(files) if member in self.project.ensembles else ["comparison.csv"]
            )
        ]

    def targets(self, name: str) -> list[str]:
        if name in self.project.comparisons:
            files, figures = ["comparison.csv", "warnings.txt"], ["comparison"]
        else:
            steps = [STEPS[step] for step in lineage("combine")]
            files = [own.output for own in steps if own.output and own.is_wanted(self.item(name))]
            files += ["spectrum.csv", "warnings.txt"]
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
    def data_size(self) -> Callable[[str], Size]:
        return cache(lambda name: data_size(self.project.ensembles[name]))
