"""A step that is forked from the warm process behaves as one that starts by itself."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hlt.runner import relay
from hlt.runner.warm import warm_server

SCRIPT = """
import os, signal, sys, time
if __name__ == "__main__":
    print(os.getpid(), os.getcwd(), os.environ["WORD"], sys.argv[1], sep="|", flush=True)
    exec(sys.argv[1])
"""
THREADS = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


@pytest.fixture
def start(tmp_path):
    (tmp_path / "step.py").write_text(SCRIPT)
    with warm_server() as environment:

        def job(code, **own):
            process = subprocess.Popen(
                [sys.executable, "-SP", relay.__file__, tmp_path / "step.py", code],
                env=os.environ | THREADS | environment | {"WORD": "é"} | own,
                cwd=tmp_path,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
            pid, *seen = process.stdout.readline().strip().split("|")
            assert seen == [str(tmp_path), "é", code]
            return process, int(pid)

        yield job


@pytest.mark.parametrize(
    ("code", "status", "said"),
    [
        ("pass", 0, ""),
        ("sys.exit('Error: no')", 1, "Error: no"),
        ("1 / 0", 1, "ZeroDivisionError"),
        ("os.kill(os.getpid(), signal.SIGKILL)", 137, ""),
    ],
)
def test_a_forked_step_ends_its_job(start, code, status, said):
    process, pid = start(code)
    assert said in process.communicate()[1]
    assert (process.returncode, pid != process.pid) == (status, True)


@pytest.mark.parametrize("own", [{"OPENBLAS_NUM_THREADS": "2"}, {relay.ADDRESS: "gone"}])
def test_a_job_that_cannot_be_forked_runs_by_itself(start, own):
    process, pid = start("pass", **own)
    process.communicate()
    assert (process.returncode, pid) == (0, process.pid)


def test_a_killed_job_takes_its_own_step_with_it_and_no_other(start):
    (first, pid), (second, other) = start("time.sleep(60)"), start("time.sleep(60)")
    first.send_signal(signal.SIGKILL)
    for _ in range(1000):
        time.sleep(0.01 * Path(f"/proc/{pid}").exists())
    assert [Path(f"/proc/{each}").exists() for each in (pid, other)] == [False, True]
    second.kill()
    for process in (first, second):
        process.communicate()
