"""The workflow's rules, from the jobs of a plan. Jobs that write the same names share a rule."""

import json
import os
import re
import shlex
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from hlt.config.project import build_project, load_project
from hlt.config.yamlfile import read_yaml
from hlt.errors import HltError
from hlt.installed import PACKAGE, ROOT
from hlt.reading.paths import expand
from hlt.runner.code import locate_script
from hlt.runner.events import WATCHED, report_events
from hlt.runner.interrupts import stop_jobs_on_interrupt
from hlt.runner.jobs import DOWNLOADED, Job
from hlt.runner.plan import Plan
from hlt.steps import STEPS
from hlt.storage.stamps import Ledger, fingerprint

LAUNCHED = "checked_by_hlt_run"
"""The key under which `hlt run` adds the account and the partition to the config that it passes."""
_RULE_NAMES = {"report": "html_report", "paper": "paper_figures"}
_fingerprint = cache(fingerprint)


def load_plan(config: Mapping[str, Any], files: Sequence[Any]) -> Plan:
    """Return the plan for Snakemake's `config`: from `--configfile`, a module, or the default."""
    content, folder = {key: config[key] for key in config if key != LAUNCHED}, Path.cwd()
    if os.environ.pop(WATCHED, ""):
        report_events()
        stop_jobs_on_interrupt()
    try:
        if not content:
            return Plan(load_project(ROOT / "config" / "config.yaml"))
        for file in [] if LAUNCHED in config else map(Path, map(str, files)):
            # Snakemake's own reader lets a doubled key pass, and makes a number of `007`.
            reread = read_yaml(file) or {}
            if len(files) == 1 and set(reread) == set(content):
                content, folder = reread, file.absolute().parent
            elif "ensembles" in reread:
                folder = file.absolute().parent
        return Plan(build_project(content, folder))
    except HltError as error:
        sys.exit(f"Error: {error}")


@dataclass(frozen=True)
class Rule:
    """What Snakemake is told of one script, for the ensembles or comparisons that it treats
    alike."""

    name: str
    jobs: dict[str, Job]
    """Its jobs, by the value of the wildcard `name`. The report and the paper have none."""
    files: tuple[str, ...]
    """What each of them writes, within its folder."""
    is_launched: bool
    """Whether `hlt run` started Snakemake. A missing file then fails its own ensemble alone."""

    @property
    def example(self) -> Job:
        return next(iter(self.jobs.values()))

    def _with_wildcard(self, file: str) -> str:
        """Return the path of a file of its jobs, with `{name}` for the ensemble or comparison."""
        folder = self.example.locate("").removesuffix(name := next(iter(self.jobs)))
        return f"{folder}{'{name}' * bool(name)}/{file}"

    @property
    def outputs(self) -> list[str]:
        return list(map(self._with_wildcard, self.files))

    @property
    def log(self) -> str:
        return self._with_wildcard(self.example.log)

    @property
    def pattern(self) -> str:
        """The names that the wildcard may take."""
        return "|".join(map(re.escape, self.jobs))

    @property
    def step(self) -> Any:
        """Its row in the table of steps. Figures, comparisons and the report have none."""
        return STEPS.get(self.example.script)

    def list_inputs(self, wildcards: Any) -> list[str]:
        """Return the files of earlier jobs that a job reads, and for the first step its data."""
        job = self.jobs[wildcards.get("name", "")]
        earlier = list(dict.fromkeys(parent.locate(file) for parent, file in job.reads))
        if job.script != "ingest":
            return earlier
        # Snakemake would read these marks as its own. The stamp still covers such a file.
        paths = [
            p
            for pattern in job.data_files
            for p in expand(pattern)
            if not re.search("[{<]", str(p))
        ]
        is_remote = any(source.url for source in job.section.data.files)
        at_hand = [str(path) for path in paths if path.is_file() or not self.is_launched]
        return at_hand + earlier + [job.locate(DOWNLOADED)] * is_remote

    def build_command(self, wildcards: Any) -> str:
        """Return a job's shell line. The script gets its task as JSON, which may be very long.

        The line holds a digest of all that leads to the job, so Snakemake runs it again when any of
        that changes. Snakemake's `script` would fail where the environment's path has a space.
        """
        job = self.jobs[wildcards.get("name", "")]
        task = {
            "stamp": vars(replace(job.stamp, code=job.hash_code())),
            "inputs": [parent.locate(file) for parent, file in job.reads],
            "is_blind": job.is_blind,
            "digest": _digest_lineage(job),
        }
        # python3.11 and python are one program, and must not look like a change.
        plain = Path(sys.executable).parent.resolve() / "python"
        python = plain if plain.exists() and plain.samefile(sys.executable) else sys.executable
        relay = PACKAGE / "runner" / "relay.py"
        start = map(str, [python, "-SP", relay, locate_script(job.script)])
        return f"printf %s {shlex.quote(json.dumps(task))} | {shlex.join(start)}"


@cache
def _digest_lineage(job: Job) -> str:
    """Return the digest of a job's stamp as the config, the files and the code would make it
    now."""
    files = {patterns: _fingerprint(patterns) for patterns in job.stamp.files}
    parents = {parent.name: _digest_lineage(parent) for parent in job.parents}
    return replace(job.stamp, files=files, code=job.hash_code(), parents=parents).digest


def list_outputs(plan: Plan, ledger: Ledger | None) -> dict[Job, tuple[str, ...]]:
    """Return the files of each job. No file has two jobs, and the jobs of a full run come first.

    Which figures apply depends on the data. So where nothing has changed since a job drew its
    figures, they are all its outputs, and it needs no other job to draw one of them.
    """
    outputs, taken = {}, set[str]()
    for job in sorted(plan.jobs.values(), key=lambda job: not job.is_wanted):
        stamp = ledger.stamp(job.name) if ledger and job.script.startswith("plot") else None
        drawn = sorted(stamp.sizes) if ledger and stamp and not ledger.change(job.name) else []
        files = tuple(dict.fromkeys([*job.outputs, *drawn]))
        if taken.isdisjoint(paths := list(map(job.locate, files))):
            outputs[job] = files
            taken.update(paths)
    return outputs


def make_rules(outputs: Mapping[Job, tuple[str, ...]], is_launched: bool = True) -> list[Rule]:
    """Return the rules for these jobs. A script's second rule is named as in `compare_2`."""
    alike: dict[tuple[str, str, tuple[str, ...]], dict[str, Job]] = defaultdict(dict)
    for job, files in outputs.items():
        name = "" if job.script in ("report", "paper") else job.folder.rpartition("/")[2]
        alike[_RULE_NAMES.get(job.script, job.script), job.label, files][name] = job
    counts, rules = Counter[str](), []
    for (base, _, files), jobs in alike.items():
        counts[base] += 1
        name = base if counts[base] == 1 else f"{base}_{counts[base]}"
        rules.append(Rule(name, jobs, files, is_launched))
    return rules
