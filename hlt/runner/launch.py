"""`hlt run`: start Snakemake on one config, with the settings that make a run safe to repeat."""

import argparse
import errno
import fcntl
import hashlib
import importlib.util
import json
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hlt.config.project import load_project
from hlt.errors import HltError
from hlt.runner.changes import describe_changes
from hlt.runner.events import WATCHED
from hlt.runner.plan import CHECKED_BY_HLT_RUN, ROOT, Plan
from hlt.runner.slurm import has_accounting, refusal, tracked
from hlt.runner.summary import Watcher, summarise
from hlt.runner.warm import warm_server
from hlt.storage import outdated
from hlt.storage.files import describe_failure, write_file
from hlt.storage.sizes import set_aside_cut_files

STATE = Path(".snakemake/hlt")
# With these, Snakemake's own output is the point, and nothing is computed.
_QUERIES = (
    "-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--filegraph", "--d3dag", "--summary",
    "-S", "-D", "--detailed-summary", "--list", "-l", "--lint", "--unlock", "--report", "--version",
    "--delete-", "--cleanup-", "--touch", "-t", "-np", "-nq", "-nF",
)  # fmt: skip
_PARTIAL = ("--until", "-U", "--omit-from", "-O")
_LOUD = ("--verbose", "-p", "--printshellcmds", "--debug")


def launch(config: Path, flags: list[str], slurm: bool, resources: dict[str, str | None]) -> int:
    parser = argparse.ArgumentParser(prog="hlt run", add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", type=Path, default=config)
    parser.add_argument("--directory", type=Path, default=Path())
    parser.add_argument("--profile")
    own, flags = parser.parse_known_args(["--directory" if f == "-d" else f for f in flags])
    key = hashlib.sha256(os.fsencode(own.configfile.resolve())).hexdigest()[:16]
    made = STATE / f"{key}.folders"
    try:
        plan = Plan(load_project(own.configfile))
    except HltError as error:
        if (own.directory / made).exists() and not _has(flags, _QUERIES):
            for folder in (own.directory / made).read_text(encoding="utf-8").splitlines():
                outdated.mark_failed(own.directory / "results" / folder, str(error))
        raise

    command = [sys.executable, "-P", "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")]
    profiles = [own.profile] if own.profile else []
    if own.profile == "slurm" and not Path("slurm").is_dir():
        slurm, profiles = True, []
    if slurm:
        if importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
            raise HltError("SLURM needs its plugin: pip install snakemake-executor-plugin-slurm")
        # A later profile takes precedence.
        profiles.insert(0, ROOT / "workflow" / "profiles" / "slurm")
    for profile in map(Path, profiles):
        command[0] = _plain_interpreter()
        command += ["--profile", str(profile.absolute() if profile.exists() else profile)]
    if not profiles and not _has(flags, ("-c", "--cores", "-j", "--jobs")):
        command += ["--cores", "all"]
    if not own.profile and not _has(flags, ("--scheduler",)):
        # The default starts a solver of linear programs before each job.
        command += ["--scheduler", "greedy"]
    placement = {key: value for key, value in resources.items() if value}

    try:
        own.directory.mkdir(parents=True, exist_ok=True)
        os.chdir(own.directory)
        STATE.mkdir(parents=True, exist_ok=True)
        if _has(flags, _QUERIES):
            status = subprocess.call([*command, *_of_this_run(plan, placement), *flags])
            if not status and _has(flags, ("-n", "--dry-run", "--dryrun")):
                print(describe_changes(plan))
            return status
        partial = _has(flags, _PARTIAL) or any(flag.startswith("results/") for flag in flags)
        watcher = Watcher(loud=_has(flags, _LOUD), partial=partial)
        is_local = not profiles and not _has(flags, ("-e", "--executor"))
        accounting = not is_local and has_accounting()
        if slurm and accounting and not _has(flags, ("--slurm-status-command",)):
            command.append("--slurm-status-command=sacct")
        helper = warm_server() if is_local else tracked(STATE, accounting)
        with _locked() as lock, helper as environment:
            for name in plan.names:
                set_aside_cut_files(Path("results", plan.folder(name)))
            unknown = _without_history(plan)
            command += [*_of_this_run(plan, placement), *flags]
            # If this config breaks later, that run cannot tell which results are its own.
            write_file(made, "\n".join(map(plan.folder, plan.names)))
            _remember(set(plan.project.ensembles) - set(unknown))
            status = _run(command, os.environ | environment | {WATCHED: "1"}, plan, lock, watcher)
            watcher.refusal = "" if is_local else refusal(STATE)
            if status == 0:
                _remember(set(unknown))
            with suppress(BrokenPipeError):
                return summarise(plan, watcher, status)
            return 1
    except OSError as error:
        raise HltError(describe_failure(error, error.filename or "a file")) from None


def _of_this_run(plan: Plan, placement: dict[str, str]) -> list[str]:
    flags = ["--configfile", str(_snapshot(plan, placement))]
    if unknown := _without_history(plan):
        flags += ["--forcerun", *(f"results/{name}/correlator.h5" for name in unknown)]
    return [*flags, "--rerun-incomplete", "--keep-going", "--nolock"]


def _plain_interpreter() -> str:
    """Snakemake leaves its interpreter's path unquoted in a cluster job.

    Where that path has a space, it is reached through a link in the home folder, which the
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


def _has(flags: list[str], options: tuple[str, ...]) -> bool:
    """Short options may carry a number, as in -c4, and long ones a suffix or a value."""
    return any(
        flag.rstrip("0123456789") == option or (option[:2] == "--" and flag.startswith(option))
        for flag in flags
        for option in options
    )


def _snapshot(plan: Plan, placement: dict[str, str]) -> Path:
    """Cluster jobs read the config again, so they get a copy that no edit can change."""
    text = json.dumps(plan.project.snapshot() | {CHECKED_BY_HLT_RUN: placement})
    path = (STATE / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.json").absolute()
    if not path.exists():
        write_file(path, text)
    return path


def _without_history(plan: Plan) -> list[str]:
    """Ensembles with results but no record in .snakemake/, so that they may be stale."""
    known = _known()
    return [
        name
        for name in plan.project.ensembles
        if name not in known and Path(f"results/{name}/spectrum.csv").exists()
    ]


def _known() -> set[str]:
    path = STATE / "known"
    return set(path.read_text(encoding="utf-8").splitlines()) if path.exists() else set()


def _remember(names: set[str]) -> None:
    if not names <= (known := _known()):
        write_file(STATE / "known", "\n".join(sorted(known | names)))


@contextmanager
def _locked() -> Iterator[int]:
    """In place of Snakemake's lock, which outlives a killed run and then blocks the next."""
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


def _run(
    command: list[str], environment: dict[str, str], plan: Plan, lock: int, watcher: Watcher
) -> int:
    for name in plan.names:
        for marker in Path("results", plan.folder(name), "logs").glob("*.error"):
            marker.unlink()
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        env=environment,
        pass_fds=[lock],
    ) as process:

        def stop(number: int, _frame: object) -> None:
            # Snakemake is left the time to cancel its jobs. Ctrl-C reaches it by itself.
            watcher.interrupted = True
            if number == signal.SIGTERM:
                process.send_signal(signal.SIGINT)

        signal.signal(signal.SIGINT, stop)
        signal.signal(signal.SIGTERM, stop)
        assert process.stdout is not None
        for line in process.stdout:
            watcher.read(line.rstrip())
    return process.returncode
