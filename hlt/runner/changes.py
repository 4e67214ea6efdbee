"""What `hlt run -n` says: what has changed since the results were made, and what that redoes."""

from collections import defaultdict
from collections.abc import Container

from hlt.errors import listing
from hlt.runner.jobs import Job
from hlt.runner.plan import Plan
from hlt.storage.stamps import Ledger

_MOST_LINES = 10


def describe_changes(plan: Plan, ledger: Ledger, planned_logs: Container[str]) -> str:
    """Return why the jobs with these logs would run, and which they are, on one screen.

    Ensembles and comparisons with the same changes share a line.
    """
    planned = [job for job in plan.jobs.values() if job.locate(job.log) in planned_logs]
    if not planned:
        return "Nothing would run: the results are up to date."
    by_folder: dict[str, list[Job]] = defaultdict(list)
    for job in planned:
        by_folder[job.folder].append(job)
    alike: dict[str, list[str]] = defaultdict(list)
    for folder, jobs in by_folder.items():
        # The report follows any other job, so it needs a line only by itself.
        if folder or len(by_folder) == 1:
            name = folder.rpartition("/")[2] or "report"
            alike[_explain(jobs, planned_logs, ledger)].append(name)
    lines = [f"{listing(names, 4)}: {text}." for text, names in alike.items()][:_MOST_LINES]
    if others := [name for names in list(alike.values())[_MOST_LINES:] for name in names]:
        lines.append(f"Also {listing(others, 6)}.")
    steps = "1 step" if len(planned) == 1 else f"{len(planned):,} steps"
    return "\n".join([*lines, f"{steps} would run. Add --verbose to list them."])


def _explain(jobs: list[Job], planned_logs: Container[str], ledger: Ledger) -> str:
    """Return why these jobs of one folder would run, and which they are."""
    folder, jobs = jobs[0].folder, [job for job in jobs if job.script != "download"] or jobs
    if not ledger.list_stamps(folder):
        return "not analysed yet"
    parents = (parent for job in jobs for parent in job.parents if parent.folder != folder)
    followed = [parent.folder for parent in parents if parent.locate(parent.log) in planned_logs]
    changes = filter(None, (ledger.change(job.name) for job in jobs))
    reasons = [reason for change in changes for reason in change.split("; ")]
    if followed:
        names = dict.fromkeys(source.rpartition("/")[2] for source in followed)
        reasons = [f"follows {listing(names, 4)}"]
    elif not reasons and any(ledger.list_damaged(job.name) for job in jobs):
        reasons = ["files are missing or cut"]
    cause = listing(dict.fromkeys(reasons), 3) or "forced, by a flag or by Snakemake's records"
    steps = ("figures" if job.script.startswith("plot") else job.label for job in jobs)
    return f"{cause}. That redoes {listing(dict.fromkeys(steps), 12)}"
