"""The SLURM profile, on a real one-node cluster in namespaces of its own."""

import os
import re
import shutil
import subprocess
import tempfile
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import yaml
from support import HLT, ROOT, measurements, run_config, write_config

import hlt
from hlt.config.project import build_project
from hlt.runner.plan import Plan
from hlt.runner.resources import request_resources
from hlt.runner.rules import list_outputs, make_rules
from hlt.runner.slurm import has_accounting, tracked

# Snakemake imports every installed plugin, and this one then calls a SLURM client. So it is kept
# out of the environment, and is put on the path only inside the cluster's namespaces.
PLUGIN = os.environ.get("HLT_SLURM_PLUGIN")
WORKFLOW = SimpleNamespace(resource_settings=SimpleNamespace(default_resources=None))

# Inside the cluster: a whole run, then one whose job is cancelled, then its rerun.
CANCELLED = """
"$@" run config.yaml --slurm --partition other --default-resources constraint=fast
scontrol --oneliner show jobs >first.jobs
cp -r results first

sed -i 's/sigma: 0.15/sigma: 0.2/' config.yaml
"$@" run config.yaml --profile slurm --retries 0 2>cancelled.txt &
until [[ -n $(squeue --noheader --states running) ]]; do sleep 0.2; done
scancel "$(squeue --noheader --states running --format %i | head -1)"
if wait $!; then echo "The run hid the cancelled job." >&2; exit 1; fi
"$@" run config.yaml --slurm
"""

# Ctrl-C reaches the whole group of processes, and `kill` reaches hlt alone.
INTERRUPTED = """
for group in - ""; do
    setsid "$@" run config.yaml --slurm &
    until [[ -n $(squeue --noheader --states running) ]]; do sleep 0.2; done
    kill -INT -- $group$!
    wait $! || echo $? >>status.txt
    until [[ -z $(squeue --noheader) ]]; do sleep 0.2; done
done
squeue --noheader --states all --format %T >states.txt
"""

# The cluster forgets ended jobs at once, and the run is paused until its first job is forgotten.
PURGED = """
echo MinJobAge=2 >>/etc/slurm/slurm.conf && scontrol reconfigure
setsid "$@" run config.yaml --slurm --profile site 2>errors.txt &
run=$!
trap 'kill -KILL -- -$run 2>/dev/null || true' EXIT
until [[ -n $(squeue --noheader --states running) ]]; do sleep 0.2; done
kill -STOP -- -$run
scontrol --oneliner show jobs >first.jobs
until [[ -z $(squeue --noheader --states all) ]]; do sleep 0.5; done
kill -CONT -- -$run
if wait $run; then echo "The run hid the failed study." >&2; exit 1; fi
"""


# With accounting: two refusals, then a job that is cancelled, and preempted on its retry.
ACCOUNTED = """
for place in account partition; do
    if "$@" run config.yaml --slurm --$place nowhere 2>$place.txt; then exit 1; fi
done
"$@" run config.yaml --slurm --profile site 2>errors.txt &
run=$!
started() { until [[ -n $(squeue --noheader --states running) ]]; do sleep 0.2; done; }
started
scancel "$(squeue --noheader --states running --format %i)"
until [[ -z $(squeue --noheader) ]]; do sleep 0.2; done
started
sbatch --wait --partition urgent --exclusive --output /dev/null --wrap true
if wait $run; then echo "The run hid the failed figure." >&2; exit 1; fi
sacct -X --parsable2 --noheader --partition main -o State,Account,NNodes,ReqMem >jobs.txt
"""


def requests(step, plan):
    """The resources of the step's rule, as functions of the wildcards and the attempt."""
    (rule,) = (rule for rule in make_rules(list_outputs(plan, None)) if rule.name == step)
    return request_resources(rule, WORKFLOW, {})


def why_not():
    if missing := [
        name
        for name in ("slurmctld", "slurmd", "slurmdbd", "mariadbd", "munged", "ip")
        if not shutil.which(name)
    ]:
        return f"{missing[0]} is not installed"
    if not PLUGIN:
        return "HLT_SLURM_PLUGIN does not name a folder with the executor plugin; see .ci/run"
    if os.geteuid() != 0 or subprocess.run(["unshare", "-nm", "true"]).returncode:
        return "it needs root, to make network and mount namespaces"
    return ""


def on_cluster(folder, scenario, accounting=""):
    # A short path, since it holds a socket.
    with tempfile.TemporaryDirectory() as state:
        inside = [
            "env",
            f"ACCOUNTING={accounting}",
            "unshare",
            "-nm",
            "bash",
            ROOT / "tests/helpers/slurm_cluster.sh",
            state,
        ]
        inside += ["env", f"PYTHONPATH={PLUGIN}", f"XDG_CACHE_HOME={state}", "timeout", "600"]
        command = [*inside, "bash", "-ec", scenario, "-", *HLT]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def slurm():
    if reason := why_not():
        if PLUGIN:
            pytest.fail(reason)
        pytest.skip(f"no SLURM: {reason}")


def test_slurm_gives_the_local_numbers_and_survives_a_cancelled_job(slurm, tmp_path):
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
    on_cluster(cluster, CANCELLED)

    assert [(cluster / "first" / name / "spectrum.csv").read_bytes() for name in ensembles] == first
    assert [(cluster / target).read_bytes() for target in targets] == second
    jobs = (cluster / "first.jobs").read_text()
    assert re.findall(r"Partition=(\w+)", jobs) == ["other", "other"]
    assert re.findall(r"Features=(\w+)", jobs) == ["fast", "fast"]
    assert len(re.findall(r"TimeLimit=00:\d\d.*MinMemoryNode=\d+M", jobs)) == 2
    assert "killed or cancelled" in (cluster / "cancelled.txt").read_text()
    assert "BLAS threads: 1" in (cluster / "results/e1/logs/reconstruct.log").read_text()


def test_an_interrupt_cancels_the_jobs(slurm, tmp_path):
    np.savetxt(tmp_path / "a.txt", measurements())
    write_config(tmp_path, ensembles={"a": {"data": "a.txt", "boundary": "periodic"}})
    on_cluster(tmp_path, INTERRUPTED)
    assert (tmp_path / "status.txt").read_text().split() == ["130", "130"]
    assert (tmp_path / "states.txt").read_text().split() == ["CANCELLED", "CANCELLED"]


def test_variations_integrals_and_a_borrowed_mass_cross_from_one_job_to_the_next(slurm, tmp_path):
    np.savetxt(tmp_path / "a.txt", measurements())
    keys = {"boundary": "periodic", "lattice_spacing": "0.1 fm", "recipe": "bayes"}
    keys |= {"variations": {"late": {"times": [3, "end"]}}, "variations_in_budget": True}
    scaled = {"inputs": {"C": "a.txt", "M": {"of": "lender"}}, "formula": "C * M"}
    ensembles = {
        "a": keys | {"data": scaled, "integrals": ["g-2"]},
        "lender": {"data": "a.txt", "boundary": "periodic"},
    }
    write_config(tmp_path, defaults={"figures": "none"}, ensembles=ensembles)
    on_cluster(tmp_path, '"$@" run config.yaml --slurm')
    found = hlt.load(tmp_path / "results/a", integral="g-2")
    lender = hlt.levels(measurements(), boundary="periodic")
    scaled["inputs"] = {"C": measurements(), "M": {"of": lender}}
    expected = hlt.integrate(scaled, "g-2", **keys)
    assert found.value == pytest.approx(expected.value, abs=0, rel=1e-6)
    assert found.budget["variations"] == pytest.approx(
        expected.budget["variations"], abs=0, rel=1e-6
    )


def test_a_purged_job_is_noticed_and_a_failed_study_spares_the_result(slurm, tmp_path):
    (tmp_path / "site").mkdir()
    site = {"default-resources": {"slurm_partition": "other"}, "retries": 0, "latency-wait": 3}
    (tmp_path / "site/config.yaml").write_text(yaml.safe_dump(site))
    # Exact data have no noise for a closure test.
    ensemble = {"data": {"model": "toy", "L": 8}, "boundary": "open", "times": [1, 12], "e0": 0}
    write_config(tmp_path, ensembles={"a": ensemble | {"closure": True, "figures": "main"}})
    on_cluster(tmp_path, PURGED)
    assert "Partition=other" in (tmp_path / "first.jobs").read_text()
    errors = (tmp_path / "errors.txt").read_text()
    assert re.search("Error: ensemble 'a': .*closure.*\n.*spectrum.csv is complete", errors), errors
    assert hlt.load(tmp_path / "results/a").warnings == []
    assert (tmp_path / "results/report.html").read_text().count("<img") == 2


def test_with_accounting_lost_jobs_are_retried_and_refusals_are_quoted(slurm, tmp_path):
    """A folder stands in the way of one figure."""
    (tmp_path / "site").mkdir()
    site = {"default-resources": {"slurm_account": 2024, "nodes": 1, "mem_mb_per_cpu": 900}}
    (tmp_path / "site/config.yaml").write_text(yaml.safe_dump(site | {"latency-wait": 3}))
    (tmp_path / "results/a/figures/.spectrum.png.partial").mkdir(parents=True)
    np.savetxt(tmp_path / "a.txt", measurements())
    ensemble = {"data": "a.txt", "boundary": "periodic", "recipe": ["paper", "calibrated"]}
    write_config(tmp_path, ensembles={"a": ensemble | {"figures": "main"}})
    on_cluster(tmp_path, ACCOUNTED, "1")

    def read(name):
        return (tmp_path / f"{name}.txt").read_text()

    assert "refused the job: Batch job submission failed: Invalid account" in read("account")
    assert "refused the job: invalid partition specified: nowhere" in read("partition")
    states, accounts, nodes, memory = zip(
        *(own.split("|") for own in read("jobs").splitlines()), strict=True
    )
    assert states == ("CANCELLED by 0", "PREEMPTED", "COMPLETED")
    assert (set(accounts), set(nodes)) == ({"2024"}, {"1"})
    sizes = [int(own.rstrip("M")) for own in memory]
    assert 900 < sizes[0] < 1800 < sizes[1] < sizes[2]
    assert re.search("spectrum.png cannot be written.*\n.*spectrum.csv is complete", read("errors"))
    assert len(hlt.load_all(tmp_path / "results/a")) == 2


@pytest.mark.parametrize("status", [0, 1])
def test_accounting_is_used_where_it_answers(status, tmp_path, monkeypatch):
    """With stand-ins for SLURM's commands. Job 7 is back in the queue, and job 8 is gone."""
    scripts = {
        "sacct": f"echo '7|PREEMPTED'; echo '8|CANCELLED by 1234'; exit {status}",
        "squeue": "echo '7|PENDING'",
        "sbatch": 'echo "$1"',
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path))
    calls = "sbatch 7; sbatch 8; sbatch '9;far'; sacct --format=JobIdRaw,State --name run"
    with tracked(tmp_path, has_accounting()) as environment:
        lines = subprocess.check_output(calls, shell=True, env=os.environ | environment, text=True)
    assert lines.split()[3:] == ["7|PENDING", "8|UNKNOWN" if status else "8|CANCELLED"]


def test_the_partition_adds_to_the_resources_of_a_profile(tmp_path):
    (tmp_path / "site").mkdir()
    site = {"cores": 1, "default-resources": {"slurm_partition": "site", "qos": "long"}}
    (tmp_path / "site/config.yaml").write_text(yaml.safe_dump(site))
    write_config(tmp_path, ensembles={"a": {"data": {"model": "toy", "L": 8}, "boundary": "open"}})
    output = run_config(tmp_path, "-np", "--profile", "site", "--account", "2024").stdout
    (line,) = re.findall(r"ingest\.log\n(?:.+\n)*?\s*resources: (.*)", output)
    assert {"slurm_partition=site", "qos=long", "slurm_account=2024"} <= set(line.split(", "))


def test_memory_follows_the_selected_dataset_and_not_its_file(tmp_path):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file["small"] = np.zeros((200, 64))
        file.create_dataset("large", (10**6, 64, 16), float)
    os.truncate(tmp_path / "all.h5", 20 * 10**9)
    ensembles = {
        name: {"data": {"path": "all.h5", "select": name} | own, "boundary": "periodic"}
        for name, own in (("small", {}), ("large", {"index": [3]}))
    }
    plan = Plan(build_project({"ensembles": ensembles}, tmp_path))

    def memory(step, name):
        return requests(step, plan)["mem_mb"](SimpleNamespace(name=name), 1)

    assert memory("ingest", "small") < 700
    assert 4 * 512 < memory("ingest", "large") < 8 * 512


def test_memory_and_time_follow_the_size_and_double_on_a_retry(tmp_path):
    small = {"data": {"model": "toy", "L": 24}, "boundary": "open"}
    large = small | {
        "times": [1, 400],
        "energies": {"points": 500},
        "bootstrap": {"samples": 50_000},
    }
    plan = Plan(build_project({"ensembles": {"small": small, "large": large}}, tmp_path))
    for estimate in map(requests("reconstruct", plan).get, ("mem_mb", "runtime")):
        first, retry = (estimate(SimpleNamespace(name="large"), attempt) for attempt in (1, 2))
        assert first > 2 * estimate(SimpleNamespace(name="small"), 1)
        assert retry == pytest.approx(2 * first, abs=1)
