"""`hlt run`: start Snakemake on one config, with the settings that make a run safe to repeat."""

import argparse
import errno
import fcntl
import hashlib
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hlt.config.project import load_project
from hlt.errors import HltError
from hlt.installed import ROOT
from hlt.runner.changes import describe_changes
from hlt.runner.events import WATCHED
from hlt.runner.jobs import Job
from hlt.runner.outdated import (
    claim_folder,
    note_broken_config,
    set_aside_cut_files,
    set_aside_foreign_files,
    tidy_up,
)
from hlt.runner.plan import Plan
from hlt.runner.profiles import SLURM_PROFILE, choose_profiles
from hlt.runner.rules import LAUNCHED, list_outputs, make_rules
from hlt.runner.slurm import has_accounting, refusal, tracked
from hlt.runner.summary import Watcher, explain_stop, summarise
from hlt.runner.warm import warm_server
from hlt.storage.files import describe_failure, write_file
from hlt.storage.stamps import RESULTS, Ledger

STATE = Path(".snakemake/hlt")
_QUERIES = (
    "dag", "rulegraph", "filegraph", "d3dag", "summary", "detailed_summary", "lint",
    "list_rules", "list_target_rules", "list_changes", "list_input_changes", "list_params_changes",
    "list_untracked", "unlock", "report", "delete_all_output", "delete_temp_output", "touch",
    "cleanup_metadata", "cleanup_shadow",
)  # fmt: skip
"""Snakemake's options under which its own output is the point, and nothing is computed."""
_LOUD = ("verbose", "printshellcmds", "debug")
"""Snakemake's options under which all of its output is shown."""


def launch(config: Path, flags: list[str], slurm: bool, resources: dict[str, str | None]) -> int:
    """Run Snakemake with these flags on a config, and return the exit status of the run."""
    # A script's background job starts with this signal ignored, and would pass that on.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    parser = argparse.ArgumentParser(prog="hlt run", add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", type=Path, default=config)
    parser.add_argument("--directory", type=Path, default=Path())
    parser.add_argument("--profile", action="append", default=[])
    ours, flags = parser.parse_known_args(["--directory" if f == "-d" else f for f in flags])
    config = ours.configfile.absolute()
    profiles = choose_profiles(ours.profile, os.environ.pop("SNAKEMAKE_PROFILE", ""), slurm)
    slurm, has_own_profile = SLURM_PROFILE in profiles, bool(set(profiles) - {SLURM_PROFILE})
    profile_flags = [f"--profile={profile}" for profile in profiles]
    stated = [*profile_flags * has_own_profile, *flags]
    try:
        plan = Plan(load_project(ours.configfile))
    except HltError as error:
        options = _parse_options(stated)
        if not any(map(options.get, ("dryrun", *_QUERIES))):
            note_broken_config(ours.directory / RESULTS, config, str(error))
        raise
    placement = {key: value for key, value in resources.items() if value}

    try:
        ours.directory.mkdir(parents=True, exist_ok=True)
        os.chdir(ours.directory)
        STATE.mkdir(parents=True, exist_ok=True)
        options = _parse_options(stated)
        is_local = not slurm and options.get("executor") in (None, "local", "dryrun")
        command = [sys.executable if is_local else _plain_interpreter(), "-P", "-m", "snakemake"]
        command += ["--snakefile", str(ROOT / "Snakefile"), *profile_flags]
        if not slurm and not any(map(options.get, ("cores", "jobs"))):
            command += ["--cores", "all"]
        if not has_own_profile and not _has(flags, "--scheduler"):
            # The default starts a solver of linear programs before each job.
            command += ["--scheduler", "greedy"]
        is_partial = any(map(options.get, ("targets", "until", "omit_from")))
        watcher = Watcher(any(map(options.get, _LOUD)), is_partial, bool(options.get("dryrun")))
        # Under --quiet, a dry run names no jobs, and prints its own short table.
        is_query = any(map(options.get, _QUERIES)) or (
            watcher.is_dry and options["quiet"] is not None
        )
        if is_query or watcher.is_dry:
            flags = _select_jobs(plan, ledger := plan.open_ledger(), flags, options)[1]
            command += [*_pass_config(plan, placement), *flags]
            if is_query:
                return subprocess.call(command)
            return _dry_run(command, plan, ledger, watcher)
        accounting = not is_local and has_accounting()
        if slurm and accounting and not _has(flags, "--slurm-status-command"):
            command.append("--slurm-status-command=sacct")
        helper = warm_server() if is_local else tracked(STATE, accounting)
        with _locked() as lock, helper as environment:
            needed, flags = _select_jobs(plan, ledger := plan.open_ledger(), flags, options)
            command += [*_pass_config(plan, placement), *flags]
            is_forced = any(map(options.get, ("force", "forceall", "forcerun")))
            _require_writable(job for job in needed if is_forced or not ledger.is_current(job.name))
            _prepare_folders(plan, ledger, needed, config)
            status = _run(command, environment, watcher, lock)
            watcher.refusal = "" if is_local else refusal(STATE)
            with suppress(BrokenPipeError):
                return summarise(plan, needed, watcher, status)
            return 1
    except OSError as error:
        raise HltError(describe_failure(error, error.filename or "a file")) from None


def _dry_run(command: list[str], plan: Plan, ledger: Ledger, watcher: Watcher) -> int:
    """Have Snakemake plan its jobs, say why they would run, and return the exit status."""
    if status := _run(command, {}, watcher):
        return explain_stop(watcher)
    print(describe_changes(plan, ledger, watcher.planned))
    return status


def _parse_options(flags: list[str]) -> dict[str, Any]:
    """Return Snakemake's own reading of the flags, however they are spelled or a profile sets them.

    Its parser is slow to load, and is not needed where there are only targets.
    """
    if not any(flag.startswith("-") for flag in flags) and not Path("profiles/default").exists():
        return {"targets": flags}
    from snakemake.cli import parse_args

    options = vars(parse_args(["--snakefile", str(ROOT / "Snakefile"), *flags])[1])
    return options | {str(options["executor"]): True}


def _select_jobs(
    plan: Plan, ledger: Ledger, flags: list[str], options: dict[str, Any]
) -> tuple[list[Job], list[str]]:
    """Return the jobs that the targets need, and flags that force those which are not current.

    Snakemake goes on from a forced job by itself. A rule's name stands for all rules of its script.
    """
    outputs = list_outputs(plan, ledger)
    writers = {job.locate(file): job for job, files in outputs.items() for file in files}
    targets = [writers.get(os.path.relpath(target)) for target in options["targets"]]
    everything = (job for job in plan.jobs.values() if job.is_wanted)
    needed = plan.list_needed(filter(None, targets) if targets and all(targets) else everything)
    redone, forced = set[Job](), []
    for job in needed:
        if not redone.isdisjoint(job.parents):
            redone.add(job)
        elif not ledger.is_current(job.name):
            redone.add(job)
            forced.append(job.locate(job.outputs[0]))
    forced += options.get("forcerun") or []
    flags = [*flags, *["--forcerun", *forced] * bool(forced)]
    rules = [rule.name for rule in make_rules(outputs)] if any(map(str.isidentifier, flags)) else []
    spelt_out = ([r for r in rules if re.sub(r"_\d+$", "", r) == flag] or [flag] for flag in flags)
    return needed, [flag for group in spelt_out for flag in group]


def _prepare_folders(plan: Plan, ledger: Ledger, needed: list[Job], config: Path) -> None:
    """Before a run, mark its folders with its config, and what is outdated in case it is killed."""
    changed = {job.folder for job in needed if ledger.stamp(job.name) and ledger.change(job.name)}
    for folder in {"", *(job.folder for job in needed)}:
        claim_folder(RESULTS / folder, config, bool(folder) and folder in changed)
    set_aside_foreign_files(ledger, needed)
    for job in needed:
        set_aside_cut_files(ledger, job.name)
    for name in plan.names:
        for marker in (RESULTS / plan.folder(name) / "logs").glob("*.error"):
            marker.unlink()
    tidy_up(plan, ledger, {})


def _require_writable(jobs: Iterable[Job]) -> None:
    """Raise an error that names the first folder or file of these jobs that is read-only."""
    files = [Path(job.locate(file)) for job in jobs for file in (job.log, *job.outputs)]
    for path in dict.fromkeys([*(file.parent for file in files), *files]):
        existing = next(place for place in (path, *path.parents) if place.exists())
        if not os.access(existing, os.W_OK):
            raise HltError(
                f"{existing.absolute()} is read-only. Allow writing, as with `chmod -R u+w "
                f"{RESULTS}`, or write the results elsewhere with `--directory FOLDER`."
            )


def _plain_interpreter() -> str:
    """Return a path of this Python that needs no quotes, which Snakemake omits in a cluster job.

    Where the real path has a space, it is reached through a link in the home folder, which the
    nodes share.
    """
    if shlex.quote(sys.executable) == sys.executable:
        return sys.executable
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    link = cache / "hlt" / hashlib.sha256(sys.prefix.encode()).hexdigest()[:16]
    try:
        if not link.is_symlink():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(sys.prefix)
    except OSError as error:
        raise HltError(describe_failure(error, link)) from None
    return str(link / "bin" / Path(sys.executable).name)


def _has(flags: list[str], option: str) -> bool:
    """Return whether an option is among the flags, also as in --scheduler=ilp."""
    return any(flag.partition("=")[0] == option for flag in flags)


def _pass_config(plan: Plan, placement: dict[str, str]) -> list[str]:
    """Return the flags of every run, with a copy of the config that no later edit can change.

    The jobs on a cluster read it again.
    """
    text = json.dumps(plan.project.snapshot() | {LAUNCHED: placement})
    path = (STATE / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json").absolute()
    if not path.exists():
        write_file(path, text)
    return ["--configfile", str(path), "--rerun-incomplete", "--keep-going", "--nolock"]


@contextmanager
def _locked() -> Iterator[int]:
    """Hold a lock on the run's folder. Snakemake's would outlive a killed run, and block the
    next."""
    with (STATE / "lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Some cluster file systems have no locks at all. That is no reason to stop.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise HltError(
                    "Another `hlt run` is at work in this folder. Wait for it."
                ) from None
        yield file.fileno()


def _run(command: list[str], environment: dict[str, str], watcher: Watcher, *locks: int) -> int:
    """Run Snakemake to its end, with the watcher reading its output, and return its status."""
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env=os.environ | environment | {WATCHED: "1"},
        pass_fds=locks,
    ) as process:

        def stop(_number: int, _frame: object) -> None:
            # Snakemake is left the time to cancel its jobs.
            watcher.interrupted = True
            process.send_signal(signal.SIGINT)

        signal.signal(signal.SIGINT, stop)
        signal.signal(signal.SIGTERM, stop)
        assert process.stdout is not None
        for line in process.stdout:
            watcher.read(line.rstrip())
    return process.returncode
