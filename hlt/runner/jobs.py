"""A job of the workflow, and the jobs of an ensemble: one for each stored step, and its figures."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from hlt.boundaries import BOUNDARIES
from hlt.config.settings import CorrelatorSettings, FigureSettings
from hlt.config.streams import are_same_configurations
from hlt.config.values import KernelFile
from hlt.config.variations import apply_variation
from hlt.figure_names import ALWAYS_DRAWN, STUDIES, SUFFIXES, is_drawn, list_figures
from hlt.reading.matrices import list_paths
from hlt.runner.code import hash_code, hash_function
from hlt.steps import STEPS, STORED, list_keys, list_stored_inputs
from hlt.storage.stamps import Stamp

DOWNLOADED = ".downloaded"
_SHOWN = {"plot_data": ("mass", "ingest"), "plot_spectrum": ("combine", "levels")}
"""The steps whose files each script draws. It draws the figures of the first."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One run of one script: what it is told, what it reads, and what it writes."""

    script: str
    folder: str
    """Its folder within results/, which holds its `outputs`, its log and its stamp."""
    outputs: Sequence[str]
    """The files that it is sure to write. Some figures depend on the data, and are not listed."""
    section: Any
    """The settings of its ensemble or comparison."""
    keys: Collection[str]
    """Those of the settings that it is told."""
    part: str = ""
    """What tells it from other jobs of its script in its folder, such as a variation's name."""
    reads: Sequence[tuple["Job", str]] = ()
    """Each earlier job that it follows, with a file of that job."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """What its script is told besides the settings."""
    is_wanted: bool = True
    """Whether a full run makes it. Otherwise it runs only if one of its files is asked for."""

    @property
    def label(self) -> str:
        """The name of its log and of its stamp."""
        return f"{self.script}-{self.part}" if self.part else self.script

    @property
    def name(self) -> str:
        """Its folder and its label, as in `pion/mass`."""
        return f"{self.folder}/{self.label}"

    @property
    def log(self) -> str:
        """The file of its log, within its folder."""
        return f"{'logs' if self.folder else '.logs'}/{self.label}.log"

    @property
    def parents(self) -> list["Job"]:
        return list(dict.fromkeys(parent for parent, _ in self.reads))

    @property
    def is_blind(self) -> bool:
        """Whether the numbers that it writes have a secret factor."""
        is_of_ensemble = self.script != "paper" and getattr(self.section, "blinding", None)
        return bool(is_of_ensemble or self.options.get("is_blind"))

    def locate(self, file: str) -> str:
        """Return the path of one of its files, from the folder of the run."""
        return "/".join(filter(None, ["results", self.folder, file]))

    @cached_property
    def _ensembles(self) -> list[CorrelatorSettings]:
        """The settings under which it analyses data: the plain ones, and those of its variation."""
        if self.script not in STEPS:
            return []
        return (
            [self.section, apply_variation(self.section, self.part)]
            if self.part
            else [self.section]
        )

    @cached_property
    def _functions(self) -> list[tuple[str, str, bool]]:
        """The user's functions that it calls: each file and name, and whether it is a kernel."""
        kernels = [ensemble.kernel for ensemble in self._ensembles if "kernel" in self.keys]
        entries = self.section.integrals if "integrals" in self.keys else []
        return [
            *((k.file, k.function, True) for k in kernels if isinstance(k, KernelFile)),
            *((entry.file, entry.function, False) for entry in entries if entry.file),
        ]

    @property
    def data_files(self) -> list[str]:
        """The patterns of the user's files of data that it depends on."""
        sources = [source for ensemble in self._ensembles for source in ensemble.data.files]
        return [
            *(path for source in sources for path in list_paths(source)),
            *(source.covariance for source in sources if source.covariance),
            *(path for ensemble in self._ensembles for path in ensemble.per_row_files()),
        ]

    @cached_property
    def stamp(self) -> Stamp:
        """The stamp that the config asks for, still without any hash of files, parents or code."""
        settings = json.loads(
            self.section.model_dump_json(include=set(self.keys), exclude_none=True)
        )
        keys = "style", "blinding", *getattr(self.section, "FILES", ())
        named = [settings.get(key) for key in keys]
        named += [entry.get("table") for entry in settings.get("corrections", {}).values()]
        named += [entry.get("free") for entry in settings.get("integrals", [])]
        files = [
            "\n".join(dict.fromkeys(self.data_files)),
            *(file for file, *_ in self._functions),
            *(file for file in named if file not in ("default", "paper")),
        ]
        settings |= {"options": dict(self.options)} if self.options else {}
        parents = dict.fromkeys((parent.name for parent in self.parents), "")
        return Stamp(self.name, settings, dict.fromkeys(filter(None, files), ""), "", parents)

    def hash_code(self) -> str:
        """Return the `code` of its stamp. This runs the user's functions."""
        return "".join([hash_code(self.script), *(hash_function(*f) for f in self._functions)])


def list_figure_files(*figures: str) -> list[str]:
    """Return the files of these figures, within their folder of results."""
    return [f"figures/{figure}.{suffix}" for figure in figures for suffix in SUFFIXES]


def plan_steps(name: str, ensemble: CorrelatorSettings, lenders: Mapping[str, Job]) -> list[Job]:
    """Return a job for each stored step of an ensemble, in an order in which they can run.

    `lenders` has the job that fits the levels of each ensemble that this one borrows from.
    """
    jobs: list[Job] = []
    are_shared = {
        lender: are_same_configurations(ensemble.gauge_ensemble, job.section.gauge_ensemble)
        for lender, job in lenders.items()
    }
    for script, stored in STORED.items():
        step = STEPS[script]
        # An entry's job is told of no other entry, so it does not run again when one changes.
        entries = getattr(ensemble, step.split_by) if step.split_by else {"": None}
        for part, entry in entries.items():
            alone = {step.split_by: {part: entry}} if part else {}
            borrower = apply_variation(ensemble, part) if part and lenders else ensemble
            borrowed = borrower.lenders if part or script == "ingest" else []
            job = Job(
                script=script,
                folder=name,
                part=part,
                outputs=[stored.file.format(part), *step.tables(ensemble)],
                section=ensemble.model_copy(update=alone) if alone else ensemble,
                keys=list_keys(script),
                reads=list_products(jobs, *list_stored_inputs(script))
                + list_products([lenders[lender] for lender in borrowed], "levels"),
                options={"lenders": are_shared} if lenders else {},
                is_wanted=bool(step.is_wanted(ensemble)),
            )
            jobs.append(job)
    return jobs


def list_products(jobs: list[Job], *steps: str) -> list[tuple[Job, str]]:
    """Return the jobs of these steps that a full run makes, each with the file of its product."""
    return [(j, j.outputs[0]) for step in steps for j in jobs if j.script == step and j.is_wanted]


def plan_figures(name: str, ensemble: CorrelatorSettings, steps: list[Job]) -> Iterator[Job]:
    """Yield the jobs that draw an ensemble's figures from the files of its steps."""
    plot = partial(Job, folder=name, section=ensemble, keys=FigureSettings.model_fields)
    for script, sources in _SHOWN.items():
        reads, figures = list_products(steps, *sources), list_figures(sources[0])
        drawn = [figure for figure in figures if is_drawn(figure, ensemble.figures)]
        if BOUNDARIES[ensemble.boundary].is_line:
            drawn = [figure for figure in drawn if figure != "effective_mass"]
        sure = [figure for figure in drawn if figure in ALWAYS_DRAWN]
        if drawn:
            options = {"figures": drawn, "required": sure}
            yield plot(
                script=script, outputs=list_figure_files(*sure), reads=reads, options=options
            )
        # Any other figure can be asked for by its path, and then has a job of its own.
        for figure in (figure for figure in figures if figure not in sure):
            yield plot(
                script=script,
                part=figure,
                outputs=list_figure_files(figure),
                reads=reads,
                options={"figures": [figure], "required": [figure]},
                is_wanted=False,
            )
    for study in (job for job in steps if job.script in STUDIES):
        yield plot(
            script="plot_study",
            part=study.script,
            outputs=list_figure_files(study.script),
            reads=[*list_products(steps, "ingest"), (study, study.outputs[0])],
            is_wanted=study.is_wanted and is_drawn(study.script, ensemble.figures),
        )
