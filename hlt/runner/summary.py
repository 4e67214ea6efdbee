"""Follow Snakemake quietly, then say what failed, what warned and where the results are."""

import csv
import json
import re
import sys
import time
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from hlt.errors import HltError, listing
from hlt.runner.events import LEAD
from hlt.runner.jobs import Job
from hlt.runner.outdated import read_failure, remove_note, tidy_up
from hlt.runner.plan import REPORT, Plan
from hlt.steps import STEPS
from hlt.storage.files import recording_writes
from hlt.storage.stamps import RESULTS, Ledger, Stamp

_ERROR = re.compile(r"Error: ([^\s:]+): (.*)")
_WARNING = "WARNING hlt: "
"""So starts a line of a log that holds a warning of ours, and not of a library."""
_FULL = "The disk is full. Free some space and run again."
_KILLED = (
    "A job was killed or cancelled, or ran out of memory or time. Run again to finish. "
    "If it recurs, see the logs in .snakemake/."
)
_SECONDS_BETWEEN_LINES = 10
_MOST_WARNINGS = 30
_MOST_FINDINGS = 12


@dataclass
class Watcher:
    """What `hlt run` has gathered from Snakemake's output so far."""

    loud: bool = False
    partial: bool = False
    """Whether the user asked for some targets only."""
    is_dry: bool = False
    """Whether this is a dry run, whose list of jobs is a result and so goes to standard output."""
    errors: dict[str, str] = field(default_factory=dict)
    stopped: set[str] = field(default_factory=set)
    """The ensembles and comparisons with a job that failed, though a retry may have finished it."""
    planned: set[str] = field(default_factory=set)
    """The logs of the jobs that Snakemake has started, or would start but for a dry run."""
    tail: deque[str] = field(default_factory=lambda: deque(maxlen=20))
    nothing_to_do: bool = True
    disk_full: bool = False
    interrupted: bool = False
    refusal: str = ""
    """What the cluster said, if it took no job."""
    _shown_at: float = field(default_factory=time.monotonic)

    def read(self, line: str) -> None:
        """Take in one line: an event of Snakemake, what a step printed, or anything else."""
        line, is_event, event = line.partition(LEAD)
        if is_event:
            return self._note(*json.loads(event))
        self.tail.append(line[:300])
        self.disk_full |= "No space left on device" in line or "Disk quota exceeded" in line
        if match := _ERROR.match(line):
            self.errors.setdefault(match[1], match[2])
        if self.loud or line.startswith("Note: "):
            print(line, file=sys.stdout if self.is_dry else sys.stderr)
        return self._show(line[10:]) if line.startswith("Progress: ") else None

    def _note(self, kind: str, done: int, total: int, logs: list[str]) -> None:
        """Take in an event. Only that of a planned or a failed job has `logs`."""
        self.nothing_to_do = False
        if kind == "progress":
            self._show(f"{done} of {total} steps done")
        elif kind == "job_info":
            self.planned.update(logs)
        else:
            self.stopped.update(Path(log).parent.parent.name for log in logs if "/logs/" in log)

    def _show(self, progress: str) -> None:
        """Show the progress in place on a terminal, and elsewhere every few seconds."""
        if self.loud:
            return
        if sys.stderr.isatty():
            print(f"\r\033[K{progress}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self._shown_at > _SECONDS_BETWEEN_LINES:
            self._shown_at = time.monotonic()
            print(progress, file=sys.stderr, flush=True)


def _list_failures(plan: Plan, unfinished: list[Job], watcher: Watcher) -> dict[str, str]:
    """Return why each ensemble or comparison with an unfinished job failed, if it did.

    Steps on other machines leave their message in a file. A killed step leaves none.
    """
    failures, folders = {}, {job.folder for job in unfinished}
    pending = set(unfinished)
    killed = _FULL if watcher.disk_full else watcher.refusal or _KILLED
    for name in (name for name in plan.names if plan.folder(name) in folders):
        sources = [job for job in plan.result_job(name).parents if job in pending]
        lacking = [job.folder.rpartition("/")[2] for job in sources]
        if message := watcher.errors.get(name) or read_failure(RESULTS / plan.folder(name)):
            failures[name] = message
        elif name in watcher.stopped:
            failures[name] = killed
        elif failed := [source for source in lacking if source in failures]:
            failures[name] = f"It needs '{failed[0]}', which failed."
    return failures


def _list_warnings(plan: Plan, name: str, failed: bool) -> list[str]:
    """Return the warnings of a result, its studies and figures, or of its start if it `failed`."""
    folder = RESULTS / plan.folder(name)

    def lines(path: Path) -> list[str]:
        return path.read_text(encoding="utf-8").splitlines() if path.is_file() else []

    wanted = [job.label for job in plan.jobs_of(name).values() if job.is_wanted]
    beside = [step for step in wanted if step in STEPS and STEPS[step].group != "ensemble"]
    figures = [label for label in wanted if label.startswith("plot")]
    steps = ["ingest", "mass"] if failed else beside + figures
    logged = [line for step in steps for line in lines(folder / "logs" / f"{step}.log")]
    kept = [] if failed else lines(folder / "warnings.txt")
    kept += [line.removeprefix(_WARNING) for line in logged if line.startswith(_WARNING)]
    return list(dict.fromkeys(kept))


def explain_stop(watcher: Watcher) -> int:
    """Say why Snakemake stopped, where no one ensemble is the cause, and return the exit status."""
    if watcher.interrupted:
        print("Interrupted. Run again to finish.", file=sys.stderr)
        return 130
    known = _FULL if watcher.disk_full else next(iter(watcher.errors.values()), "")
    details = "" if watcher.loud else "\n".join(watcher.tail)
    text = f"Error: {known}" if known else f"{details}\nError: Snakemake did not finish."
    print(text, file=sys.stderr)
    return 1


def summarise(plan: Plan, needed: list[Job], watcher: Watcher, code: int) -> int:
    """Print the summary, and return the exit status of the run."""

    def complain(text: str) -> None:
        print(text, file=sys.stderr)

    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr)
    ledger = plan.open_ledger()
    unfinished = [job for job in needed if not ledger.is_current(job.name)]
    failures = _list_failures(plan, unfinished, watcher) if code and not watcher.interrupted else {}
    tidy_up(plan, ledger, failures)
    if watcher.interrupted or (code and not failures):
        return explain_stop(watcher)

    lost = {name for name in failures if not ledger.is_current(plan.result_job(name).name)}
    warned = [(n, line) for n in plan.names for line in _list_warnings(plan, n, n in lost)]
    for name, line in warned[:_MOST_WARNINGS]:
        complain(f"Warning: {name}: {line}")
    if len(warned) > _MOST_WARNINGS:
        complain(f"{len(warned) - _MOST_WARNINGS} more warnings are in each warnings.txt.")
    for name, message in failures.items():
        kind = "ensemble" if name in plan.project.ensembles else "comparison"
        complain(f"Error: {kind} '{name}': {message}")
        folder = RESULTS / plan.folder(name)
        table = "spectrum.csv" if name in plan.project.ensembles else "comparison.csv"
        for kept in (folder / table, folder / ".last" / table):
            if kept.exists():
                stale = "may be from earlier settings or data" if name in lost else "is complete"
                complain(f"  {kept} {stale}.")
                break

    if watcher.partial:
        if not code:
            print(f"The requested files are in {RESULTS.absolute()}.")
        return 1 if code else 0
    folders = {job.folder for job in unfinished}
    done = [name for name in plan.names if plan.folder(name) not in folders]
    if unfinished and not code:
        change = ledger.change(unfinished[0].name)
        complain(f"Warning: {unfinished[0].name} is outdated already: {change}. Run again.")
    if failures:
        _report_with_failures(plan, ledger, failures)
    compared = [name for name in done if name not in plan.project.ensembles]
    _print_findings(done if len(done) <= _MOST_FINDINGS else compared[-_MOST_FINDINGS:])
    state = "up to date" if watcher.nothing_to_do else "done"
    counts = f"{len(done)} {state}, {len(failures)} failed, {len(dict(warned))} with warnings."
    print(counts + (f" Results are in {RESULTS.absolute()}: {listing(done, 6)}." if done else ""))
    if plan.project.paper and not code:
        print("The paper's figures and the table of its claims are in results/paper.")
    if done and Path("results/report.html").exists():
        print("Open results/report.html to see them.")
    return 1 if code else 0


def _print_findings(names: list[str]) -> None:
    """Print a line on each of these results."""
    if (summary := Path("results/summary.csv")).exists():
        for row in csv.DictReader(summary.read_text(encoding="utf-8").splitlines()):
            if row["name"] in names and row.get("finding"):
                label = f" ({row['label']})" * bool(row["label"])
                print(f"{row['name']:<{max(map(len, names))}}  {row['finding']}{label}")


def _report_with_failures(plan: Plan, ledger: Ledger, failures: dict[str, str]) -> None:
    """Write the report, which Snakemake skips after a failure, when it is wanted most."""
    from hlt.publishing.report import write_report

    try:
        ledger.locate(REPORT).unlink(missing_ok=True)
        with recording_writes() as written:
            write_report(ledger, plan.list_contents(), failures)
        # No config asks for this stamp, so it only tells the next run that the files are its own.
        sizes = {path.name: path.stat().st_size for path in written if path.parent == RESULTS}
        Stamp(REPORT, {}, {}, "", {}, sizes).write(ledger.locate(REPORT))
        remove_note(RESULTS)
    except HltError as error:
        print(f"Error: {error}", file=sys.stderr)
