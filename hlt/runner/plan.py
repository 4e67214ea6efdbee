"""All jobs of a project: those of its ensembles and comparisons, the report and the paper."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from hlt.config.contents import DENSITY, list_contents
from hlt.config.levels import LEVELS
from hlt.config.project import Project, list_lenders, order_by_lending
from hlt.config.settings import FigureSettings
from hlt.config.streams import streams
from hlt.figure_names import STUDIES, SUFFIXES, is_drawn
from hlt.runner.jobs import DOWNLOADED, Job, list_figure_files, plan_figures, plan_steps
from hlt.steps import INTEGRAL_TABLES, LEVEL_TABLES, RESULT_TABLES, WARNING_FILES
from hlt.storage.stamps import RESULTS, Ledger, Stamp

REPORT = "/report"
"""The name of the report's job, whose folder is results/ itself."""


class Plan:
    """The jobs that a project's config asks for, or allows to be asked for by a file's path."""

    def __init__(self, project: Project) -> None:
        self.project, self.names = project, [*project.ensembles, *project.comparisons]
        self.jobs_of = cache(self._plan_jobs)
        """Takes the name of an ensemble or a comparison, and returns its jobs by their labels."""

    def folder(self, name: str) -> str:
        """Return the folder of an ensemble or a comparison, within results/."""
        return name if name in self.project.ensembles else f"comparisons/{name}"

    def result_job(self, name: str) -> Job:
        """Return the job that writes the main result of an ensemble or a comparison."""
        return self.jobs_of(name)["combine" if name in self.project.ensembles else "compare"]

    @cached_property
    def jobs(self) -> dict[str, Job]:
        """Every job, by its name. Each stands after those whose files it reads."""
        names = [*order_by_lending(self.project.ensembles), *self.project.comparisons]
        jobs = [job for name in names for job in self.jobs_of(name).values()]
        reads = [(job, job.outputs[0]) for job in jobs if job.is_wanted]
        report = Job(
            script="report",
            folder="",
            outputs=["report.html", "summary.csv", "summary.tex", "ensembles.csv", "ensembles.tex"],
            section=FigureSettings(),
            keys=(),
            reads=reads,
            options={"contents": self.list_contents()},
        )
        figures = [f"figure{number:02d}.{suffix}" for number in range(1, 15) for suffix in SUFFIXES]
        paper = Job(
            script="paper",
            folder="paper",
            outputs=["claims.csv", "claims.md", *figures],
            section=next(reversed(self.project.ensembles.values())),
            keys=["style"],
            reads=[(job, file) for job, file in reads if file.endswith((".h5", ".json"))],
            is_wanted=self.project.paper,
        )
        return {job.name: job for job in (*jobs, report, paper)}

    def find_job(self, name: str) -> Job | None:
        """Return the job of this name, if there is one, without planning those of other folders."""
        folder, _, label = name.rpartition("/")
        owner = folder.removeprefix("comparisons/")
        is_known = owner in self.project.ensembles or owner in self.project.comparisons
        job = self.jobs_of(owner).get(label) if is_known else None
        return job if job and job.name == name else self.jobs.get(name)

    def open_ledger(self) -> Ledger:
        """Return the stamps in ./results as they are now, to be judged against this config."""
        return Ledger(RESULTS, self._want)

    def _want(self, stored: Stamp) -> Stamp | None:
        """Return the stamp that the config asks of a job now, with the code as it is now.

        A study that was turned off keeps its own settings, and so is current as long as the rest
        is.
        """
        if not (job := self.find_job(stored.job)):
            return None
        settings = job.stamp.settings
        if not job.is_wanted and job.label in stored.settings:
            settings = settings | {job.label: stored.settings[job.label]}
        return replace(job.stamp, settings=settings, code=job.hash_code())

    def list_needed(self, targets: Iterable[Job]) -> list[Job]:
        """Return these jobs and all that they follow, each after those whose files it reads."""
        needed = set(targets)
        for job in reversed(self.jobs.values()):
            needed.update(job.parents if job in needed else ())
        return [job for job in self.jobs.values() if job in needed]

    def list_contents(self) -> list[dict[str, Any]]:
        """Return what the report needs to know of each ensemble and comparison."""
        return [
            {"folder": self.folder(name), "studies": self._list_studies(name)}
            | self.result_job(name).section.model_dump(include={"title", "figures"})
            for name in self.names
        ]

    def _list_studies(self, name: str) -> list[str]:
        """Return which of `STUDIES` an ensemble or a comparison has."""
        if name in self.project.comparisons:
            contents = {*self._contents[name]} - {DENSITY}
            return ["levels"] * (LEVELS in contents) + ["integrals"] * bool(contents - {LEVELS})
        return [study for study in STUDIES if self.jobs_of(name)[study].is_wanted]

    @cached_property
    def _contents(self) -> dict[str, list[str]]:
        """What each comparison compares: `DENSITY`, `LEVELS`, and the names of integrals."""
        return list_contents(self.project.ensembles, self.project.comparisons)

    @cached_property
    def _streams(self) -> dict[str, tuple[str, bool]]:
        """The configurations of each correlator that enters a sum or a continuum limit."""
        return streams(self.project)

    def _plan_jobs(self, name: str) -> dict[str, Job]:
        """Return every job that can run for an ensemble or a comparison, by its label."""
        if not (ensemble := self.project.ensembles.get(name)):
            return {job.label: job for job in self._plan_comparison(name)}
        lenders = {lender: self.jobs_of(lender)["levels"] for lender in list_lenders(ensemble)}
        steps = plan_steps(name, ensemble, lenders)
        # The download leaves no lasting file. It runs whenever the data are read, and only then.
        download = Job(
            script="download",
            folder=name,
            outputs=[DOWNLOADED],
            section=ensemble,
            keys=["data"],
            is_wanted=False,
        )
        return {job.label: job for job in (download, *steps, *plan_figures(name, ensemble, steps))}

    def _plan_comparison(self, name: str) -> tuple[Job, Job]:
        """Return the job that makes a comparison, and the one that draws it."""
        comparison, contents = self.project.comparisons[name], self._contents[name]
        studies, has_density = self._list_studies(name), DENSITY in contents
        # It reads these files of each member, and writes the same ones if it has a result.
        files = ["spectrum.h5"] * has_density + [f"{study}.h5" for study in studies]
        files += ["correlator.h5", "mass.json"] * comparison.TAKES_CORRELATORS
        reads = [
            self._find_writer(member, file)
            for member, pick in zip(comparison.members, comparison.picks, strict=True)
            for file in (files if not pick else ["integrals.h5" if pick.integral else "levels.h5"])
        ]
        lenders = self.project.list_lenders(comparison)
        options: dict[str, Any] = {"members": list(map(self.folder, comparison.members))}
        options |= {"contents": contents, "lenders": lenders}
        options |= {"is_blind": bool(self.project.find_ensemble(name).blinding)}
        keys, mates = type(comparison).model_fields.keys() - {"figures"}, self._find_mates(name)
        compare = Job(
            script="compare",
            folder=self.folder(name),
            outputs=[
                "comparison.csv",
                *WARNING_FILES,
                *files * comparison.HAS_RESULT,
                *RESULT_TABLES * (has_density and comparison.HAS_RESULT),
                *INTEGRAL_TABLES * ("integrals" in studies),
                *LEVEL_TABLES * ("levels" in studies),
                *["members.tex"] * (has_density and comparison.TABULATES_MEMBERS),
                *["models.csv", "models.tex"] * comparison.HAS_MODELS,
            ],
            section=comparison,
            keys=keys - {"title", "style"},
            reads=[
                *reads,
                *(self._find_writer(lender, "levels.h5") for lender in lenders),
                *(self._find_writer(mate, "correlator.h5") for mate in mates),
            ],
            options=options | {"mates": [[self.folder(mate), *mates[mate]] for mate in mates]},
        )
        titles = [self.result_job(member).section.title or member for member in comparison.members]
        return compare, replace(
            compare,
            script="plot_comparison",
            outputs=list_figure_files("comparison"),
            keys=keys,
            reads=[
                (compare, file) for file in compare.outputs if file in (*files, "comparison.csv")
            ]
            + reads,
            options=options | {"titles": titles},
            is_wanted=is_drawn("comparison", comparison.figures),
        )

    def _find_mates(self, name: str) -> dict[str, tuple[str, bool]]:
        """Return the correlators, of any comparison, that may share configurations with this one's
        members, each with those configurations. They are all paired, so their samples agree."""
        comparison, counts = self.project.comparisons[name], Counter(self._streams.values())
        if not comparison.HAS_RESULT or comparison.TAKES_CORRELATORS:
            return {}
        names = comparison.members + self.project.list_lenders(comparison)
        shared = set(map(self._streams.get, names))
        return {n: key for n, key in self._streams.items() if key in shared and counts[key] > 1}

    def _find_writer(self, name: str, file: str) -> tuple[Job, str]:
        """Return the job that writes this file of an ensemble or a comparison, with the file."""
        return next((job, file) for job in self.jobs_of(name).values() if file in job.outputs)
