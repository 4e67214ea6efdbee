"""How `hlt run` starts and stops: profiles, a dry run, signals and folders it cannot write to."""

import importlib.util
import os
import signal
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from snakemake.scheduling.job_scheduler import JobRateLimiter
from snakemake.settings.types import MaxJobsPerTimespan
from support import HLT, measurements, run_config, write_config

import hlt
from hlt.runner.profiles import SLURM_PROFILE, choose_profiles
from hlt.runner.scheduling import lift_default_rate_limit

KEYS = {"data": {"model": "toy", "L": 8}, "boundary": "open", "figures": "none"}
ENDLESS_KERNEL = """
import os, pathlib, sys, time

def kernel(energy, centre, sigma):
    if sys.argv[0].endswith("reconstruct.py"):
        pathlib.Path(f"{os.getpid()}.started").touch()
        time.sleep(3600)
    return 1 / (1 + ((energy - centre) / sigma) ** 4)
"""


@pytest.mark.parametrize(
    ("stated", "variable", "slurm", "expected"),
    [
        ([], "", False, []),
        ([], "site", False, ["site"]),
        (["a", "b"], "site", False, ["a", "b"]),
        (["none"], "site", False, []),
        ([], "none", False, []),
        (["slurm", "a"], "site", False, [SLURM_PROFILE, "a"]),
        (["a"], "site", True, [SLURM_PROFILE, "a"]),
        ([], "site", True, ["site", SLURM_PROFILE]),
        (["none"], "site", True, [SLURM_PROFILE]),
    ],
)
def test_profiles_are_chosen_as_in_snakemake(stated, variable, slurm, expected, monkeypatch):
    monkeypatch.setattr("snakemake.cli.get_profile_dir", lambda _: None)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: True)
    assert choose_profiles(stated, variable, slurm) == expected


def test_none_goes_with_no_other_profile_and_a_users_slurm_comes_first(tmp_path, monkeypatch):
    with pytest.raises(hlt.HltError, match="`none`"):
        choose_profiles(["none", "a"], "", False)
    (tmp_path / "snakemake/slurm").mkdir(parents=True)
    (tmp_path / "snakemake/slurm/config.yaml").write_text("cores: 1")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    assert choose_profiles(["slurm"], "", False) == ["slurm"]


def test_a_dry_run_of_oddly_named_files_fits_on_a_screen(tmp_path, monkeypatch):
    names = ["<b>.txt", "<results>.txt", "{name}.txt", "s3:$a 'b'.txt"]
    for name in names:
        np.savetxt(tmp_path / name, measurements(count=5))
    ensembles = {f"e{k}": KEYS | {"data": name} for k, name in enumerate(3 * names)}
    # The variable's path starts from the folder of the call, and not from that of the run.
    (tmp_path / "site").mkdir()
    (tmp_path / "site/config.yaml").write_text("dry-run: true")
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")
    assert run_config(tmp_path, "-d", "out", ensembles=ensembles).stdout.splitlines() == [
        "e0, e1, e2, e3 and 8 more: not analysed yet.",
        "61 steps would run. Add --verbose to list them.",
    ]
    assert not (tmp_path / "out/results").exists()


def test_the_scheduler_looks_for_work_only_when_a_job_has_ended(tmp_path):
    done = run_config(tmp_path, "--verbose", "-c1", ensembles=dict.fromkeys("abc", KEYS))
    said = done.stdout + done.stderr
    assert 0 < said.count("Resources before job selection") <= said.count("Finished jobid")


def test_a_users_own_limit_on_starting_jobs_is_kept():
    scheduler = SimpleNamespace(job_rate_limiter=JobRateLimiter(MaxJobsPerTimespan(60, "1m")))
    lift_default_rate_limit(scheduler)
    assert scheduler.job_rate_limiter.get_free_jobs() == 60


def test_a_read_only_folder_is_named(tmp_path):
    # In a namespace of its own, root is bound by a file's permissions too.
    unprivileged = ["unshare", "--user"] * (os.geteuid() == 0)
    if subprocess.run([*unprivileged, "true"]).returncode:
        pytest.skip("root cannot give up its rights here")
    write_config(tmp_path, ensembles={"a": KEYS})
    (folder := tmp_path / "results/a/logs").mkdir(parents=True)
    folder.chmod(0o555)
    command = [*unprivileged, *HLT, "run", "config.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith(f"Error: {folder} is read-only.")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "number"),
    [(os.kill, signal.SIGINT), (os.kill, signal.SIGTERM), (os.killpg, signal.SIGINT)],
)
def test_a_signal_stops_the_run_and_its_jobs(tmp_path, send, number):
    (tmp_path / "kernels.py").write_text(ENDLESS_KERNEL)
    kernel = {"file": "kernels.py", "function": "kernel"}
    write_config(tmp_path, ensembles={"a": KEYS | {"kernel": kernel}})
    command = [*HLT, "run", "config.yaml", "-c1"]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as process:
        try:
            while not (started := list(tmp_path.glob("*.started"))) and process.poll() is None:
                time.sleep(0.05)
            send(process.pid, number)
            assert process.wait(300) == 130
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert not psutil.pid_exists(int(started[0].stem))
