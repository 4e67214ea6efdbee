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
from hlt.figure_names import STUDIES
from hlt.runner.events import LEAD
from hlt.runner.plan import Plan
from hlt.storage import outdated

_ERROR = re.compile(r"Error: ([^\s:]+): (.*)")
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
    loud: bool = False
    partial: bool = False
    """The user asked for some targets only."""
    errors: dict[str, str] = field(default_factory=dict)
    stopped: dict[str, set[str]] = field(default_factory=dict)
    """Ensembles with a failed job, and its steps."""
    tail: deque[str] = field(default_factory=lambda: deque(maxlen=20))
    nothing_to_do: bool = True
    disk_full: bool = False
    interrupted: bool = False
    refusal: str = ""
    """What the cluster said, if it took no job."""
    started: float = field(default_factory=time.time)
    _shown_at: float = field(default_factory=time.monotonic)

    def read(self, line: str) -> None:
        """An event of Snakemake, a line that a step of ours printed, or anything else."""
        line, is_event, event = line.partition(LEAD)
        if is_event:
            return self._note(*json.loads(event))
        self.tail.append(line[:300])
        self.disk_full |= "No space left on device" in line or "Disk quota exceeded" in line
        if match := _ERROR.match(line):
            self.errors.setdefault(match[1], match[2])
        if self.loud or line.startswith("Note: "):
            print(line, file=sys.stderr)
        return self._show(line[10:]) if line.startswith("Progress: ") else None

    def _note(self, kind: str, done: int, total: int, logs: list[str]) -> None:
        self.nothing_to_do = False
        if kind == "progress":
            self._show(f"{done} of {total} steps done")
        for log in map(Path, logs):
            self.stopped.setdefault(log.parent.parent.name, set()).add(log.stem)

    def still_failed(self, plan: Plan, name: str) -> set[str]:
        """The steps of its failed jobs that no retry has finished."""
        logs = Path("results", plan.folder(name), "logs")
        done = {own.stem for own in logs.glob("*.sizes") if own.stat().st_mtime >= self.started}
        return self.stopped.get(name, set()) - done

    def _show(self, progress: str) -> None:
        if self.loud:
            return
        if sys.stderr.isatty():
            print(f"\r\033[K{progress}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self._shown_at > _SECONDS_BETWEEN_LINES:
            self._shown_at = time.monotonic()
            print(progress, file=sys.stderr, flush=True)


def _has_its_result(plan: Plan, watcher: Watcher, name: str) -> bool:
    """Whether only a study or a figure failed, and the result itself is current."""
    folder = Path("results", plan.folder(name))
    steps = watcher.still_failed(plan, name) | {path.stem for path in folder.glob("logs/*.error")}
    table = folder / ("spectrum.csv" if name in plan.project.ensembles else "comparison.csv")
    is_optional = all(step in STUDIES or step.startswith("plot_") for step in steps)
    return bool(steps) and is_optional and table.exists() and not outdated.reason(folder)


def _failures(plan: Plan, watcher: Watcher) -> dict[str, str]:
    """Steps on other machines leave their message in a file. A killed step leaves none."""
    failures = {}
    for name in plan.names:
        logs = Path("results", plan.folder(name), "logs")
        written = [marker.read_text(encoding="utf-8") for marker in sorted(logs.glob("*.error"))]
        killed = _FULL if watcher.disk_full else watcher.refusal or _KILLED
        comparison = plan.project.comparisons.get(name)
        if message := watcher.errors.get(name) or next(filter(None, written), ""):
            failures[name] = message
        elif name in watcher.stopped and watcher.still_failed(plan, name):
            failures[name] = killed
        elif missing := [
            member
            for member in (comparison.members if comparison else [])
            if member in failures and not _has_its_result(plan, watcher, member)
        ]:
            failures[name] = f"It needs '{missing[0]}', which failed."
    return failures


def _note_outdated(plan: Plan, watcher: Watcher, code: int, failures: dict[str, str]) -> None:
    """The steps keep these notes themselves, but not for the steps that never started."""
    folders = {name: Path("results", plan.folder(name)) for name in plan.names}
    for name, folder in folders.items():
        members = plan.project.comparisons[name].members if name in plan.project.comparisons else []
        if name in failures:
            if any(outdated.reason(folders[member]) for member in members):
                outdated.mark_failed(folder, failures[name])
        elif watcher.interrupted or (code and not failures):
            result = folder / "spectrum.h5"
            if result.exists() and result.stat().st_mtime < watcher.started:
                outdated.mark(folder)
        elif not watcher.partial:
            outdated.clear(folder)


def _warnings(plan: Plan, name: str, failed: bool) -> list[str]:
    folder = Path("results", plan.folder(name))

    def lines(path: Path) -> list[str]:
        return path.read_text(encoding="utf-8").splitlines() if path.is_file() else []

    steps = ["ingest", "mass"] if failed else plan.studies(name)
    logged = [line for step in steps for line in lines(folder / "logs" / f"{step}.log")]
    kept = [] if failed else lines(folder / "warnings.txt")
    return list(dict.fromkeys(kept + [line[8:] for line in logged if line.startswith("WARNING ")]))


def summarise(plan: Plan, watcher: Watcher, code: int) -> int:
    """Print the summary, and return the exit status of the run."""

    def complain(text: str) -> None:
        print(text, file=sys.stderr)

    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr)
    failures = _failures(plan, watcher) if code and not watcher.interrupted else {}
    _note_outdated(plan, watcher, code, failures)
    if watcher.interrupted:
        complain("Interrupted. Run again to finish.")
        return 130
    if code and not failures:
        known = _FULL if watcher.disk_full else next(iter(watcher.errors.values()), "")
        details = "" if watcher.loud else "\n".join(watcher.tail)
        complain(f"Error: {known}" if known else f"{details}\nError: Snakemake did not finish.")
        return 1

    lost = {name for name in failures if not _has_its_result(plan, watcher, name)}
    warned = [(n, line) for n in plan.names for line in _warnings(plan, n, n in lost)]
    for name, line in warned[:_MOST_WARNINGS]:
        complain(f"Warning: {name}: {line}")
    if len(warned) > _MOST_WARNINGS:
        complain(f"{len(warned) - _MOST_WARNINGS} more warnings are in each warnings.txt.")
    for name, message in failures.items():
        kind = "ensemble" if name in plan.project.ensembles else "comparison"
        complain(f"Error: {kind} '{name}': {message}")
        folder = Path("results", plan.folder(name))
        for kept in (folder / "spectrum.csv", folder / ".last" / "spectrum.csv"):
            if kept.exists():
                stale = "may be from earlier settings or data" if name in lost else "is complete"
                complain(f"  {kept} {stale}.")
                break

    if watcher.partial:
        if not code:
            print(f"The requested files are in {Path('results').absolute()}.")
        return 1 if code else 0
    done = [
        name
        for name in plan.names
        if name not in failures and all(Path(target).exists() for target in plan.targets(name))
    ]
    if failures:
        _report_with_failures(plan, done, failures, failures.keys() - lost)
    _print_findings(done)
    state = "up to date" if watcher.nothing_to_do else "done"
    counts = f"{len(done)} {state}, {len(failures)} failed, {len(dict(warned))} with warnings."
    print(
        counts
        + (f" Results are in {Path('results').absolute()}: {listing(done, 6)}." if done else "")
    )
    if plan.project.paper and not code:
        print("The paper's figures and the table of its claims are in results/paper.")
    if done and Path("results/report.html").exists():
        print("Open results/report.html to see them.")
    return 1 if code else 0


def _print_findings(names: list[str]) -> None:
    """Of a few results. For more, the report is the place."""
    if len(names) <= _MOST_FINDINGS and (summary := Path("results/summary.csv")).exists():
        for row in csv.DictReader(summary.read_text(encoding="utf-8").splitlines()):
            if row["name"] in names and row.get("finding"):
                label = f" ({row['label']})" * bool(row["label"])
                print(f"{row['name']:<{max(map(len, names))}}  {row['finding']}{label}")


def _report_with_failures(
    plan: Plan, done: list[str], failures: dict[str, str], kept: set[str]
) -> None:
    """Snakemake skips the report when an input fails, but that is when it is wanted most."""
    from hlt.publishing.report import write_report

    unfinished = {name: "It did not finish." for name in plan.names if name not in done}
    try:
        write_report(Path("results"), plan.report_contents(), unfinished | failures, kept)
    except HltError as error:
        print(f"Error: {error}", file=sys.stderr)
