"""Keep track of SLURM jobs on any cluster.

Snakemake's plugin waits for ever on a job that its query does not list. `sacct` lists none without
accounting, and `squeue` forgets a job soon after it ends. So the plugin's calls pass through this
module, which notes each submitted job, and reports one that has left the queue as `UNKNOWN`.
Snakemake then judges it by its output files.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

_JOBS = "jobs"
_STATUS_FORMATS = ("--format=%i|%T", "--format=JobIdRaw,State")


def has_accounting() -> bool:
    query = ["sacct", "--allocations", "--noheader", "--starttime", "now"]
    try:
        return subprocess.run(query, capture_output=True, timeout=30).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


@contextmanager
def tracked(state: Path, accounting: bool) -> Iterator[dict[str, str]]:
    """Gives what to add to Snakemake's environment."""
    with TemporaryDirectory(prefix="slurm", dir=state.absolute()) as folder:
        path = os.environ.get("PATH", os.defpath)
        Path(folder, _JOBS).touch()
        for name in filter(shutil.which, ["sbatch", "squeue"] + ["sacct"] * (not accounting)):
            call = shlex.join([sys.executable, "-P", "-m", __name__, folder, path, name])
            Path(folder, name).write_text(f'#!/bin/sh\nexec {call} "$@"\n', encoding="utf-8")
            Path(folder, name).chmod(0o700)
        yield {"PATH": f"{folder}{os.pathsep}{path}"}


def _pass_on(folder: str, path: str, name: str, *arguments: str) -> int:
    os.environ["PATH"], jobs = path, Path(folder, _JOBS)
    if name == "sbatch":
        done = subprocess.run([name, *arguments], stdout=subprocess.PIPE, text=True)
        # A job of another cluster comes as `number;cluster`, and is not in this queue.
        if not done.returncode and (job := re.search(r"^\d+$", done.stdout, re.MULTILINE)):
            with jobs.open("a", encoding="utf-8") as file:
                file.write(f"{job[0]}\n")
        print(done.stdout, end="")
        return done.returncode
    if "--name" not in arguments or not set(_STATUS_FORMATS) & set(arguments):
        os.execvp(name, [name, *arguments])
    # Before the query, so that a job that is submitted meanwhile is not taken for gone.
    submitted = jobs.read_text(encoding="utf-8").split()
    query = ["squeue", _STATUS_FORMATS[0], "--all", "--states=all", "--noheader"]
    query += ["--name", arguments[arguments.index("--name") + 1]]
    done = subprocess.run(query, stdout=subprocess.PIPE, text=True)
    listed = set(re.findall(r"^\d+", done.stdout, re.MULTILINE))
    gone = [] if done.returncode else [job for job in submitted if job not in listed]
    print(*done.stdout.splitlines(), *(f"{job}|UNKNOWN" for job in gone), sep="\n")
    return done.returncode


if __name__ == "__main__":
    sys.exit(_pass_on(*sys.argv[1:]))
