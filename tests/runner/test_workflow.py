"""The workflow from outside: its results, what it reruns, and how it fails."""

import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
import yaml
from support import HLT, ROOT, codes, hlt_command, measurements, run_config, table, write_config

import hlt
from hlt.storage.stamps import fingerprint

# One worker makes the shared run once.
pytestmark = pytest.mark.xdist_group("workflow")

ROWS = measurements()
KERNEL = "def bump(e, c, s):\n    return 1 / (1 + ((e - c) / s) ** 4)\n"
SETTINGS = {"boundary": "periodic", "energies": [0.3, 0.5, 0.8], "sigma": 0.15}
ENSEMBLES = {
    "one": {
        "data": "one {1}.txt",
        "recipe": ["paper", "calibrated"],
        "bounds": True,
        "title": "=$x^{ <b>& \\",
    },
    "two": {"data": "two.txt", "kernel": {"file": "kernels.py", "function": "bump"}},
}
LATER = ["tradeoff", "reconstruct", "combine", "plot_spectrum"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("it's a $run [1]")
    for name in ("one {1}.txt", "two.txt"):
        np.savetxt(folder / name, ROWS)
    (folder / "kernels.py").write_text(KERNEL)
    done = run_config(folder, defaults=SETTINGS, ensembles=ENSEMBLES)
    assert f"2 done, 0 failed, 0 with warnings. Results are in {folder / 'results'}" in done.stdout
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """The finished run, put back as it was after the test."""
    shutil.copytree(finished, tmp_path / "saved")
    yield finished
    shutil.rmtree(finished)
    shutil.copytree(tmp_path / "saved", finished)


def planned(folder, **changes):
    """The steps that a dry run would take, as {ensemble: rules}."""
    ensembles = {name: own | changes.get(name, {}) for name, own in ENSEMBLES.items()}
    output = run_config(folder, "-np", defaults=SETTINGS, ensembles=ensembles).stdout
    steps = {}
    for name, rule in re.findall(r"log: results/(\w+)/logs/(\w+)\.log", output):
        steps.setdefault(name, set()).add(rule)
    return steps


def test_the_workflow_and_the_library_give_the_same_numbers(finished):
    columns = table(finished / "results/one/spectrum.csv")
    assert list(columns)[:10] == [
        "recipe",
        "kernel",
        "sigma",
        "energy",
        "rho",
        "stat",
        "syst",
        "total",
        "lambda",
        "delta",
    ]
    with h5py.File(finished / "results/one/reconstruction.h5") as file:
        seed = json.loads(file.attrs["settings"])["bootstrap"]["seed"]
    for recipe in ("paper", "calibrated"):
        expected = hlt.reconstruct(
            ROWS, **SETTINGS, recipe=recipe, bounds=True, bootstrap={"seed": seed}
        )
        loaded = hlt.load(finished / "results/one", recipe)
        assert type(loaded) is type(expected)
        for key in ("rho", "stat", "syst", "total", "lambda_", "delta", "lower", "upper"):
            np.testing.assert_allclose(getattr(loaded, key), getattr(expected, key), rtol=1e-7)
            np.testing.assert_array_equal(
                columns[key.rstrip("_")][columns["recipe"] == recipe], getattr(loaded, key)
            )
        np.testing.assert_allclose(loaded.samples, expected.samples, rtol=1e-7)
    mass = json.loads((finished / "results/one/mass.json").read_text())
    assert (mass["mass"], mass["error"], mass["e0"]) == pytest.approx(
        (expected.mass, expected.mass_error, expected.e0)
    )
    with pytest.raises(hlt.HltError, match="Choose one of"):
        hlt.load(finished / "results/one")


def test_files_record_where_they_came_from(finished):
    files = list((finished / "results/two").glob("*.h5"))
    assert len(files) == 4
    for path in files:
        with h5py.File(path) as file:
            assert (file.attrs["format_version"], file.attrs["package_version"]) == (
                1,
                hlt.__version__,
            )
            assert (
                file.attrs["input_hash"]
                == hashlib.sha256((finished / "two.txt").read_bytes()).hexdigest()
            )
            assert json.loads(file.attrs["settings"])["boundary"] == "periodic"
    assert "BLAS threads: 1" in (finished / "results/two/logs/reconstruct.log").read_text()
    figures = {path.name for path in (finished / "results/two/figures").iterdir()}
    names = ("correlator", "effective_mass", "autocorrelation", "tradeoff", "smearing", "spectrum")
    assert figures == {f"{name}.{suffix}" for name in names for suffix in ("png", "pdf", "csv")}


def test_the_samples_are_stored_once_and_both_files_give_them(finished):
    with h5py.File(finished / "results/one/reconstruction.h5") as file:
        assert isinstance(file["1"].get("samples", getlink=True), h5py.ExternalLink)
        linked = file["1/samples"][()]
    np.testing.assert_array_equal(linked, hlt.load(finished / "results/one", "calibrated").samples)


@pytest.mark.slow
def test_fewer_figures_leave_no_stale_ones_and_any_can_be_asked_for(folder):
    def run(*targets, **own):
        ensembles = {"two": ENSEMBLES["two"] | own}
        return run_config(folder, *targets, check=False, defaults=SETTINGS, ensembles=ensembles)

    def drawn():
        return {path.stem for path in (folder / "results/two/figures").iterdir()}

    run(figures="none", e0=0.2)
    assert drawn() == set()
    assert "<img" not in (folder / "results/report.html").read_text()
    computed = {path: path.stat().st_mtime_ns for path in (folder / "results/two").glob("[!.]*.*")}
    run(figures="main", e0=0.2)
    assert drawn() == {"effective_mass", "spectrum"}
    asked = (f"results/two/figures/{name}.pdf" for name in ("tradeoff", "stability"))
    assert "`stability` does not apply" in run(*asked, figures="main", e0=0.2).stderr
    assert drawn() == {"effective_mass", "spectrum", "tradeoff"}
    assert computed == {path: path.stat().st_mtime_ns for path in computed}


def test_a_title_stays_text(finished):
    assert table(finished / "results/summary.csv")["title"][0] == "'=$x^{ <b>& \\"
    assert "=$x^{ &lt;b&gt;&amp; \\" in (finished / "results/report.html").read_text()


@pytest.mark.slow
def test_a_setting_reruns_only_the_steps_that_read_it(folder):
    assert planned(folder) == {}
    (folder / "results/one/figures/spectrum.png").rename(folder / "aside.png")
    assert planned(folder) == {"one": {"plot_spectrum"}}
    (folder / "aside.png").rename(folder / "results/one/figures/spectrum.png")
    assert planned(folder, one={"lambda": 0.1}, two={"bootstrap": {"samples": 50}}) == {
        "one": set(LATER),
        "two": set(LATER[1:]),
    }
    assert "posterior" not in planned(folder, one={"sigma": 0.3, "kernel": "step"})["one"]
    assert planned(folder, two={"e0": 0.1}) == {"two": {"mass", "plot_data", *LATER}}
    assert planned(folder, one={"bounds": False}, two={"title": "New"}) == {
        "one": set(LATER[2:]),
        "two": {"plot_data", "plot_spectrum"},
    }


def test_older_data_and_an_edited_kernel_rerun_what_depends_on_them(folder):
    np.savetxt(folder / "one {1}.txt", ROWS[:100])
    os.utime(folder / "one {1}.txt", (1e9, 1e9))
    (folder / "kernels.py").write_text(KERNEL.replace("4", "6"))
    assert planned(folder) == {
        "one": {"ingest", "mass", "posterior", "bounds", "plot_data", *LATER},
        "two": set(LATER),
    }


@pytest.mark.slow
def test_an_edit_of_the_library_reruns_what_depends_on_it(folder, tmp_path, monkeypatch):
    for part in ("hlt", "workflow"):
        shutil.copytree(ROOT / part, tmp_path / part)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    run_config(folder, defaults=SETTINGS, ensembles={"two": ENSEMBLES["two"]})
    for edited, expected in (
        ("plots/chart.py", {"plot_data", "plot_spectrum"}),
        ("recipes/paper.py", {"plot_data", *LATER}),
    ):
        with (tmp_path / "hlt" / edited).open("a") as file:
            file.write("# edited\n")
        assert planned(folder)["two"] == expected


def test_the_stamps_say_what_is_current_where_snakemake_has_lost_its_records(folder):
    shutil.rmtree(folder / ".snakemake")
    shutil.rmtree(folder / "results/one/.stamps")
    assert planned(folder, two={"sigma": 0.2}) == {
        "one": {"ingest", "mass", "posterior", "bounds", "plot_data", *LATER},
        "two": set(LATER),
    }


@pytest.mark.slow
def test_one_failure_is_one_message_and_costs_the_others_nothing(folder):
    (folder / "short.txt").write_text("3 2.5 1.5 1.1\n3.1 2.4 1.4 1.2\n3.2 2.6 1.3\n")
    broken = {
        "short": {"data": "short.txt"},
        "lost": {"data": "lost.txt"},
        "two": ENSEMBLES["two"] | {"times": [1, 40]},
    }
    ensembles = ENSEMBLES | broken | {"one": ENSEMBLES["one"] | {"title": "Renamed"}}
    before = (folder / "results/two/spectrum.csv").read_bytes()
    done = run_config(folder, check=False, defaults=SETTINGS, ensembles=ensembles)
    errors = [line for line in done.stderr.splitlines() if line.startswith("Error")]
    assert done.returncode == 1
    assert len(errors) == 3
    assert "ensemble 'two': `times` asks for t = 1…40" in errors[0]
    assert re.search("ensemble 'short': .*short.txt, line 3 has 3 values", errors[1])
    assert re.search("ensemble 'lost': .*lost.txt", errors[2])
    assert "may be from earlier settings" in done.stderr
    assert (folder / "results/two/spectrum.csv").read_bytes() == before
    assert list(table(folder / "results/summary.csv")["status"]) == [
        "done",
        "failed",
        "failed",
        "failed",
    ]
    with pytest.warns(hlt.HltWarning, match="earlier run.*`times` asks for t = 1…40"):
        assert codes(hlt.load(folder / "results/two"))[0] == "outdated"
    assert hlt.load(folder / "results/one", "paper").warnings == []
    assert "Renamed" in (folder / "results/report.html").read_text()


def test_a_broken_config_outdates_its_results_until_it_is_mended(folder):
    run_config(folder, check=False, defaults=SETTINGS | {"sigmma": 0.2}, ensembles=ENSEMBLES)
    with pytest.warns(hlt.HltWarning, match="sigmma"):
        hlt.load(folder / "results/two")
    run_config(folder, defaults=SETTINGS, ensembles=ENSEMBLES)
    assert hlt.load(folder / "results/two").warnings == []


def test_a_large_file_that_keeps_its_size_and_time_is_read_again(tmp_path):
    path = tmp_path / "c.npy"
    np.save(path, np.zeros(10**6))
    before, stat = fingerprint(str(path)), path.stat()
    assert fingerprint(str(path)) == before
    time.sleep(0.05)
    np.save(path, np.ones(10**6))
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert fingerprint(str(path)) != before


def test_a_refusal_in_the_workflow_names_the_cause_and_no_other(tmp_path):
    np.savetxt(tmp_path / "c.txt", np.roll(ROWS, 5, axis=1))
    (tmp_path / "sources.txt").write_text("5\n" * len(ROWS))
    ensembles = {"bad": {}, "good": {"source_time": "sources.txt"}}
    targets = (f"results/{name}/spectrum.csv" for name in ensembles)
    defaults = SETTINGS | {"data": "c.txt"}
    done = run_config(tmp_path, *targets, check=False, defaults=defaults, ensembles=ensembles)
    (line,) = done.stderr.splitlines()[-1:]
    assert re.match("Error: ensemble 'bad': .*pass with `source_time: 5`", line)
    assert "Warning" not in done.stderr
    assert not (tmp_path / "results/bad/spectrum.csv").exists()
    expected = hlt.reconstruct(ROWS, **SETTINGS).rho
    np.testing.assert_allclose(hlt.load(tmp_path / "results/good").rho, expected, rtol=1e-9)


@pytest.mark.slow
def test_a_run_killed_at_every_step_finishes_with_the_same_bytes(folder):
    results = folder / "results/two"
    before = {
        name: (results / name).read_bytes() for name in ("spectrum.csv", "figures/spectrum.png")
    }
    shutil.rmtree(results)
    write_config(folder, defaults=SETTINGS, ensembles={"two": ENSEMBLES["two"]})
    for step in ("ingest", "mass", *LATER):
        log = results / "logs" / f"{step}.log"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(
            [*HLT, "run", "config.yaml"], cwd=folder, start_new_session=True, **quiet
        ) as process:
            while not log.exists() and process.poll() is None:
                time.sleep(0.002)
            assert process.poll() is None, f"the run ended before {step}"
            if step == "mass":
                process.send_signal(signal.SIGSTOP)
                assert "Another `hlt run`" in run_config(folder, check=False).stderr
            os.killpg(process.pid, signal.SIGKILL)
        time.sleep(0.2)
    run_config(folder)
    assert {name: (results / name).read_bytes() for name in before} == before
    assert not list(results.rglob("*.partial"))


@pytest.mark.slow
def test_a_full_disk_is_said_and_spoils_no_earlier_result(tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("a private tmpfs cannot be mounted here")
    np.savetxt(tmp_path / "c.txt", ROWS)
    for name, samples in (("first", 100), ("second", 50_000)):
        ensembles = {"a": SETTINGS | {"data": "c.txt", "bootstrap": {"samples": samples}}}
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump({"ensembles": ensembles}))
    script = """
        mkdir disk && mount -t tmpfs -o size=12m none disk && cd disk
        "$@" run ../first.yaml results/a/spectrum.csv && cp results/a/spectrum.csv ../before.csv
        head -c 500000 /dev/zero >room; cat /dev/zero >filler; rm room
        "$@" run ../second.yaml results/a/spectrum.csv 2>../nearly.txt
        cat /dev/zero >>filler
        "$@" run ../second.yaml results/a/spectrum.csv 2>../wholly.txt
        cp results/a/spectrum.csv ../after.csv && rm filler
        "$@" run ../second.yaml results/a/spectrum.csv && cp results/a/spectrum.csv ../final.csv
    """
    subprocess.run(["unshare", "-rm", "bash", "-c", script, "-", *HLT], cwd=tmp_path, check=True)
    for name in ("nearly.txt", "wholly.txt"):
        message = (tmp_path / name).read_text()
        assert "The disk is full" in message
        assert "Traceback" not in message
    assert (tmp_path / "before.csv").read_bytes() == (tmp_path / "after.csv").read_bytes()
    np.testing.assert_array_equal(
        table(tmp_path / "final.csv")["rho"], table(tmp_path / "before.csv")["rho"]
    )


@pytest.mark.parametrize("way", ["plain", "module"])
@pytest.mark.slow
def test_the_snakefile_works_without_hlt_run(way, finished, tmp_path):
    if way == "plain":
        flags = [
            "--snakefile",
            ROOT / "Snakefile",
            "--configfile",
            finished / "config.yaml",
            "--",
            "results/two/spectrum.csv",
        ]
    else:
        own = SETTINGS | ENSEMBLES["two"]
        shutil.copy(finished / "kernels.py", tmp_path)
        (tmp_path / "Snakefile").write_text(
            f"import hlt\nmodule spectral:\n    snakefile: hlt.snakefile()\n"
            f"    config: {{'ensembles': {{'two': {own}}}}}\n"
            "use rule * from spectral as hlt_*\n"
            f"rule measure:\n    input: {str(finished / 'two.txt')!r}\n"
            f"    output: {str(tmp_path / 'two.txt')!r}\n"
            "    shell: 'cp {input:q} {output:q}'\n"
        )
        flags = ["results/two/spectrum.csv"]
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "-c1", *flags],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "results/two/spectrum.csv").read_bytes() == (
        finished / "results/two/spectrum.csv"
    ).read_bytes()


def test_a_config_error_stops_before_snakemake(tmp_path):
    done = run_config(tmp_path, check=False, ensembles={"a": {"data": "c.txt", "boundry": "open"}})
    assert (
        done.stderr
        == "Error: config.yaml: ensemble 'a': Unknown key 'boundry'. Did you mean 'boundary'?\n"
    )
    assert "does not exist" in hlt_command(tmp_path, "run", "none.yaml", check=False).stderr
