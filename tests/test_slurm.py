"""The SLURM profile, on a real one-node cluster in namespaces of its own."""

import os
import re
import shutil
import subprocess
import tempfile

import numpy as np
import pytest
from support import HLT, ROOT, measurements, run_config

# Snakemake imports every installed plugin, and this one then calls a SLURM client. So it is kept
# out of the environment, and is put on the path only inside the cluster's namespaces.
PLUGIN = os.environ.get("HLT_SLURM_PLUGIN")

# Inside the cluster: a whole run, then one whose job is cancelled, then its rerun.
SCENARIO = """
"$@" run config.yaml --slurm --partition other
scontrol --oneliner show jobs >first.jobs
cp -r results first

sed -i 's/sigma: 0.15/sigma: 0.2/' config.yaml
"$@" run config.yaml --profile slurm --retries 0 2>cancelled.txt &
until [[ -n $(squeue --noheader --states running) ]]; do sleep 0.2; done
scancel "$(squeue --noheader --states running --format %i | head -1)"
if wait $!; then echo "The run hid the cancelled job." >&2; exit 1; fi
"$@" run config.yaml --slurm
"""


def why_not():
    if missing := [
        name for name in ("slurmctld", "slurmd", "munged", "ip") if not shutil.which(name)
    ]:
        return f"{missing[0]} is not installed"
    if not PLUGIN:
        return "HLT_SLURM_PLUGIN does not name a folder with the executor plugin; see .ci/run"
    if os.geteuid() != 0 or subprocess.run(["unshare", "-nm", "true"]).returncode:
        return "it needs root, to make network and mount namespaces"
    return ""


def test_slurm_gives_the_local_numbers_and_survives_a_cancelled_job(tmp_path):
    if reason := why_not():
        if PLUGIN:
            pytest.fail(reason)
        pytest.skip(f"no SLURM: {reason}")
    local, cluster = tmp_path / "local", tmp_path / "on cluster"
    local.mkdir()
    for seed in (1, 2):
        np.savetxt(local / f"{seed}.txt", measurements(seed=seed))
    ensembles = {f"e{seed}": {"data": f"{seed}.txt"} for seed in (1, 2)}
    targets = [f"results/{name}/spectrum.csv" for name in ensembles]

    def locally(sigma):
        run_config(
            local, *targets, defaults={"boundary": "periodic", "sigma": sigma}, ensembles=ensembles
        )
        return [(local / target).read_bytes() for target in targets]

    second, first = locally(0.2), locally(0.15)
    shutil.copytree(local, cluster, ignore=shutil.ignore_patterns("results", ".snakemake"))
    # A short path, since it holds a socket.
    with tempfile.TemporaryDirectory() as state:
        inside = ["unshare", "-nm", "bash", ROOT / "tests/slurm_cluster.sh", state]
        inside += ["env", f"PYTHONPATH={PLUGIN}", f"XDG_CACHE_HOME={state}", "timeout", "600"]
        command = [*inside, "bash", "-ec", SCENARIO, "-", *HLT]
        done = subprocess.run(command, cwd=cluster, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    assert [(cluster / "first" / name / "spectrum.csv").read_bytes() for name in ensembles] == first
    assert [(cluster / target).read_bytes() for target in targets] == second
    jobs = (cluster / "first.jobs").read_text()
    assert re.findall(r"Partition=(\w+)", jobs) == ["other", "other"]
    assert len(re.findall(r"TimeLimit=00:\d\d.*MinMemoryNode=\d+M", jobs)) == 2
    assert "killed or cancelled" in (cluster / "cancelled.txt").read_text()
    assert "BLAS threads: 1" in (cluster / "results/e1/logs/reconstruct.log").read_text()


def test_memory_and_time_follow_the_size_and_double_on_a_retry(tmp_path):
    from types import SimpleNamespace

    from hlt.cli.plan import Plan
    from hlt.config.project import build_project

    small = {"data": {"model": "toy", "L": 24}, "boundary": "open"}
    large = small | {
        "times": [1, 400],
        "energies": {"points": 500},
        "bootstrap": {"samples": 50_000},
    }
    resources = Plan(
        build_project({"ensembles": {"small": small, "large": large}}, tmp_path)
    ).resources("reconstruct")
    for estimate in resources.values():
        first, retry = (estimate(SimpleNamespace(name="large"), attempt) for attempt in (1, 2))
        assert first > 2 * estimate(SimpleNamespace(name="small"), 1)
        assert retry == pytest.approx(2 * first, abs=1)
