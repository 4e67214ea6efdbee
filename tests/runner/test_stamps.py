"""No file passes for current unless a fresh run would write it, and every file can be made
again."""

import copy
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from support import ROOT, hlt_command, measurements, table

import hlt

pytestmark = pytest.mark.slow
FUNCTION = """
from pathlib import Path
import numpy as np
import slopes

def moment(energy):
    return float(Path(__file__).with_name("size.txt").read_text()) * np.exp(-slopes.SLOPE * energy)
"""
CONFIG = {
    "defaults": {
        "boundary": "periodic",
        "energies": [0.3, 0.6],
        "sigma": 0.2,
        "e0": 0.25,
        "recipe": "bayes",
        "bootstrap": {"samples": 50},
        "figures": "none",
        "integrals": [{"file": "functions.py", "function": "moment"}],
    },
    "ensembles": {"a": {"data": "a.txt"}, "b": {"data": "b.txt"}},
    "comparisons": {
        "p": {"kind": "sum", "of": ["a", "b"]},
        "q": {"kind": "sum", "of": ["p"], "factors": [2]},
        "r": {"kind": "sum", "of": ["q"], "factors": [3]},
    },
}
FOLDERS = ["a", "b", "comparisons/p", "comparisons/q", "comparisons/r"]


class Project:
    """A small synthetic project with a chain of sums, which the tests edit and run."""

    def __init__(self, folder):
        self.folder, self.config = folder, copy.deepcopy(CONFIG)
        self.results = folder / "results"
        for name, seed in (("a", 0), ("b", 1)):
            self.write_data(name, seed)
        self.write("functions.py", FUNCTION)
        self.write("slopes.py", "SLOPE = 3\n")
        self.write("size.txt", "1\n")
        self.save()

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def write_data(self, name, seed):
        np.savetxt(self.folder / f"{name}.txt", measurements(extent=24, count=80, seed=seed))

    def save(self, name="config.yaml"):
        self.write(name, yaml.safe_dump(self.config, sort_keys=False))

    def edit(self, name, **keys):
        section = "ensembles" if name in self.config["ensembles"] else "comparisons"
        self.config[section][name] |= keys
        self.save()

    def run(self, *flags, check=True, config="config.yaml"):
        return hlt_command(self.folder, "run", config, *flags, check=check)

    def load(self, place, results=None, **keys):
        """The result, and the text of its warning that it is outdated."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = hlt.load((results or self.results) / place, **keys)
        return result, " ".join(str(warning.message) for warning in caught)

    def complaint(self, place="comparisons/r"):
        return self.load(place, integral="moment")[1]


def contents(results):
    """Every file that a run leaves for its user."""
    return {
        path.relative_to(results): path.read_bytes()
        for path in results.rglob("*")
        if path.is_file() and path.suffix != ".cut"
        if not any(
            p in ("logs", "outdated") or p[0] == "." for p in path.relative_to(results).parts
        )
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("stamps"))
    project.edit("a", figures="all", style="paper", variations={"scale": {"skip": 4}})
    project.run()
    return project


@pytest.fixture
def project(finished, tmp_path):
    """The finished project, put back as it was after the test."""
    shutil.copytree(finished.folder, tmp_path / "saved")
    yield copy.deepcopy(finished)
    shutil.rmtree(finished.folder)
    shutil.copytree(tmp_path / "saved", finished.folder)


shared = pytest.mark.xdist_group("stamps")


@shared
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda project: project.write_data("b", 5), "b.txt changed"),
        (lambda project: project.write("functions.py", FUNCTION + "#"), "functions.py changed"),
        (lambda project: project.write("slopes.py", "SLOPE = 4\n"), "slopes.py changed"),
        (lambda project: project.write("size.txt", "2\n"), "size.txt changed"),
        (lambda project: project.edit("b", e0=0.2), "`e0`: 0.25 → 0.2"),
        (lambda project: project.edit("q", factors=[5]), "`factors`"),
        (lambda project: project.edit("b", sigmma=1), "no longer runs.*sigmma"),
        (lambda project: shutil.rmtree(project.results / "b"), "b/combine failed or was removed"),
    ],
)
def test_load_names_a_change_before_any_run(project, change, cause):
    assert project.complaint() == ""
    change(project)
    with pytest.warns(hlt.HltWarning, match=cause):
        assert "earlier run" in hlt.load(project.results / "comparisons/r").warnings[0]


@shared
def test_load_is_silent_where_nothing_that_matters_has_changed(project, tmp_path):
    project.edit("b", title="New", closure=True)
    project.write_data("b", 1)
    (project.results / "a/tradeoff.h5").unlink()
    assert project.complaint() == ""
    shutil.copytree(project.results, tmp_path / "archive")
    shutil.copytree(project.results / "a", tmp_path / "renamed")
    assert project.load("renamed", tmp_path)[1] == ""
    for name in ("config.yaml", "a.txt", "b.txt", "functions.py"):
        (project.folder / name).unlink()
    assert project.load("comparisons/r", tmp_path / "archive")[1] == ""


@shared
@pytest.mark.parametrize("transfer", [shutil.copytree, shutil.move])
def test_a_project_that_was_copied_or_moved_is_judged_by_its_own_files(transfer, project, tmp_path):
    other = copy.deepcopy(project)
    other.folder, other.results = tmp_path / "other", tmp_path / "other/results"
    transfer(project.folder, other.folder)
    project.folder.mkdir(exist_ok=True)
    project.write_data("a", 7)
    project.edit("a", e0=0.1)
    assert other.complaint() == ""
    other.edit("b", e0=0.2)
    assert "`e0`: 0.25 → 0.2." in other.complaint()
    other.edit("b", e0=0.25)
    other.write("size.txt", "2\n")
    assert "other/size.txt changed" in other.complaint()
    other.write("size.txt", "1\n")
    (other.folder / "a.txt").unlink()
    assert other.complaint() == ""
    other.write_data("b", 5)
    assert "other/b.txt changed" in other.complaint("b")
    for folder in (project.folder, other.folder):
        (folder / "config.yaml").unlink()
    assert "other/b.txt changed" in other.complaint("b")


@shared
def test_load_runs_no_code_of_the_user(project):
    project.write("slopes.py", "open(__file__ + '.ran', 'w')\nSLOPE = 3\n")
    assert "slopes.py changed" in project.complaint()
    assert not (project.folder / "slopes.py.ran").exists()


@shared
def test_a_partial_run_leaves_the_end_of_a_chain_marked_until_a_full_one(project):
    before = project.load("comparisons/r", integral="moment")[0].value
    project.write("size.txt", "2\n")
    project.run("results/comparisons/p/integrals.csv")
    assert project.complaint("comparisons/p") == ""
    assert "earlier run" in project.complaint()
    assert "integrals.csv" in (project.results / "comparisons/r/OUTDATED.txt").read_text()
    project.run()
    after, complaint = project.load("comparisons/r", integral="moment")
    assert (after.value, complaint) == (pytest.approx(2 * before), "")
    assert not list(project.results.rglob("OUTDATED.txt"))


@shared
def test_a_function_is_known_by_its_values_where_no_file_shows_the_change(project, monkeypatch):
    project.write("slopes.py", "import os\nSLOPE = float(os.environ.get('SLOPE', 3))\n")
    project.run("results/b/integrals.csv")
    before = table(project.results / "b/integrals.csv")["value"]
    monkeypatch.setenv("SLOPE", "4")
    project.run("results/b/integrals.csv")
    assert table(project.results / "b/integrals.csv")["value"] < 0.8 * before


@shared
def test_every_file_is_known_to_snakemake_and_is_made_again(project):
    before = contents(project.results)
    listed = {line.split("\t")[0] for line in project.run("--summary").stdout.splitlines()}
    assert {f"results/{path}" for path in before} <= listed
    assert Path("a/figures/panels/variations-1.pdf") in before
    asked = ["a/figures/panels/variations-1.pdf", "a/variations.csv", "comparisons/p/spectrum.h5"]
    for name in asked:
        (project.results / name).unlink()
    project.run(*(f"results/{name}" for name in asked))
    assert all((project.results / name).exists() for name in asked)
    for name in ("b/budget.csv", "comparisons/q/macros.tex", "summary.csv"):
        (project.results / name).unlink()
    for name in ("report.html", "a/figures/likelihood.png"):
        os.truncate(project.results / name, 500)
    assert "likelihood.png is shorter than it was written" in project.run().stderr
    assert contents(project.results) == before


@shared
def test_a_dry_run_changes_nothing_however_it_is_spelled(project):
    project.edit("b", times=[1, 99])
    project.run(check=False)
    assert "`times` asks for" in (project.results / "b/OUTDATED.txt").read_text()
    assert "It needs 'q'" in project.complaint()
    os.truncate(project.results / "a/spectrum.csv", 10)
    before = {path: path.stat().st_mtime_ns for path in project.results.rglob("*")}
    for flags in (["-kn"], ["--dry-r"], ["--executor", "dryrun"]):
        assert "That redoes mass" in project.run(*flags).stdout
    assert {path: path.stat().st_mtime_ns for path in project.results.rglob("*")} == before


@shared
def test_a_run_says_whose_results_it_replaces(project):
    project.config["ensembles"]["b"]["sigma"] = 0.3
    del project.config["comparisons"]
    project.save("other.yaml")
    notes = project.run("results/b/spectrum.csv", config="other.yaml").stderr
    assert f"results/b came from {project.folder / 'config.yaml'}" in notes
    assert project.load("b")[1] == ""
    assert "`sigma`" in project.load("comparisons/r")[1]


def write_small_project(folder, **own):
    """Write a project of two ensembles that runs in a few seconds."""
    project = Project(folder)
    project.config["defaults"] |= {"recipe": "paper", "integrals": []}
    del project.config["comparisons"]
    project.edit("a", **own)
    return project


def test_no_run_deletes_or_replaces_a_file_of_the_user(tmp_path):
    project = write_small_project(tmp_path)
    names = ["summary.csv", "a/budget.csv", "a/figures/spectrum.pdf", "a/bounds.h5", "a/notes.txt"]
    names += ["a/levels.csv", "a/outdated/levels.csv"]
    for name in names:
        (project.results / name).parent.mkdir(parents=True, exist_ok=True)
        (project.results / name).write_text(f"My {name}")
    assert "no run is known to have written summary.csv" in project.run().stderr
    found = {path.read_bytes() for path in project.results.rglob("*") if path.is_file()}
    assert {f"My {name}".encode() for name in names} <= found
    assert not (project.results / "a/levels.csv").exists()


@shared
def test_a_table_that_only_the_release_before_the_stamps_wrote_is_cleared_away(project):
    (project.results / "b/variations.csv").write_text("stale")
    (project.results / "b/logs/combine.sizes").write_text('{"variations.csv": 5, "budget.csv": 9}')
    project.run()
    assert not (project.results / "b/variations.csv").exists()
    assert (project.results / "b/budget.csv").exists()


@shared
def test_a_partial_run_marks_the_summary_that_it_leaves_behind(project):
    project.edit("b", skip=4)
    project.run("results/b/mass.json")
    assert "summary.csv" in (project.results / "OUTDATED.txt").read_text()


def test_a_failure_in_a_module_marks_also_the_results_that_it_did_not_reach(tmp_path):
    def run(*flags):
        command = [sys.executable, "-m", "snakemake", "-c1", *flags]
        return subprocess.run(command, cwd=tmp_path, capture_output=True).returncode

    project = write_small_project(tmp_path)
    project.write(
        "Snakefile",
        "import hlt, yaml\nmodule spectral:\n    snakefile: hlt.snakefile()\n"
        "    config: yaml.safe_load(open('config.yaml'))\nuse rule * from spectral as hlt_*\n",
    )
    assert run() == 0
    project.edit("a", times=[1, 99])
    project.edit("b", sigma=0.3)
    assert run("-n") == 0
    assert not list(project.results.rglob("OUTDATED.txt"))
    assert run("results/a/spectrum.h5") == 1
    assert "A later run failed: `times` asks for" in project.load("a")[1]
    assert "A later run did not finish" in project.load("b")[1]
    project.edit("a", times=[1, 12])
    assert run() == 0
    assert not list(project.results.rglob("OUTDATED.txt"))


def random_action(project, rng):
    """Do one thing that a user might, and return whether it was a full run."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def edit_setting():
        choices = {
            "e0": (0.2, 0.25),
            "bin": (1, 2),
            "factor": (1, "2.0(1)"),
            "variations": ({}, {"late": {"skip": 4}}, {"low": {"e0": 0.1}}),
            "figures": ("none", "main"),
            "bounds": (False, True),
        }
        key = pick(*choices)
        project.edit(pick("a", "b"), **{key: pick(*choices[key])})

    def damage():
        if files := sorted(path for path in project.results.rglob("*") if path.is_file()):
            path, is_cut = pick(*files), rng.random() < 0.3
            os.truncate(path, path.stat().st_size // 2) if is_cut else path.unlink()

    target = f"results/{pick(*FOLDERS)}/{pick('spectrum.h5', 'integrals.csv', 'budget.csv')}"
    edits = (
        edit_setting,
        edit_setting,
        lambda: project.edit(pick("q", "r"), factors=[pick(2, 3, 4)]),
        lambda: project.write_data(pick("a", "b"), pick(2, 3, 4)),
        lambda: project.write("slopes.py", f"SLOPE = {pick(3, 4, 5)}\n"),
        lambda: project.write("size.txt", pick("1", "2", "no number")),
        lambda: project.edit(pick("a", "b"), times=pick([1, 99], [1, 12], [1, 11])),
        damage,
        damage,
    )
    if (chance := rng.random()) < 0.65:
        return pick(*edits)()
    project.run(*[target] * (chance < 0.87), check=False)
    return chance >= 0.87


@pytest.mark.parametrize("seed", range(int(os.environ.get("HLT_SEQUENCES", 2))))
def test_after_any_sequence_a_result_is_a_fresh_runs_or_warns(seed, tmp_path):
    """HLT_SEQUENCES=50 tries more sequences."""
    project, rng, fresh_runs = Project(tmp_path), np.random.default_rng([2026, seed]), {}

    def fresh():
        inputs = tuple(path.read_bytes() for path in sorted(tmp_path.glob("*.*")) if path.is_file())
        if inputs not in fresh_runs:
            fresh_runs[inputs] = tmp_path / f"fresh{len(fresh_runs)}"
            status = project.run("--directory", fresh_runs[inputs], check=False).returncode
            fresh_runs[inputs] = fresh_runs[inputs] / "results", status == 0
        return fresh_runs[inputs]

    def check(was_a_full_run):
        for place, keys in (
            (place, keys) for place in FOLDERS for keys in ({}, {"integral": "moment"})
        ):
            try:
                result, complaint = project.load(place, **keys)
            except hlt.HltError:
                continue
            assert not (complaint and was_a_full_run and fresh()[1])
            if not complaint:
                expected = project.load(place, fresh()[0], **keys)[0]
                np.testing.assert_array_equal(result.samples, expected.samples)
                np.testing.assert_equal(result.budget, expected.budget)
                np.testing.assert_equal(result.variations, expected.variations)
        if was_a_full_run and fresh()[1]:
            ours, theirs = contents(project.results), contents(fresh()[0])
            # Bounds that were turned off are kept for as long as they are current.
            assert {path.name for path in ours.keys() - theirs.keys()} <= {"bounds.h5"}
            assert [path for path in theirs if ours.get(path) != theirs[path]] == []

    project.run()
    for _ in range(10):
        check(random_action(project, rng))
    project.write("size.txt", "1")
    for name in "ab":
        project.edit(name, times=[1, 12])
    project.run()
    check(True)


def test_a_new_step_needs_its_function_its_row_and_its_script(tmp_path, monkeypatch):
    code = tmp_path / "code"
    for part in ("hlt", "workflow"):
        shutil.copytree(ROOT / part, code / part)
    shutil.copy(ROOT / "Snakefile", code)
    monkeypatch.setenv("PYTHONPATH", str(code))
    (code / "hlt/studies/half.py").write_text(
        "from dataclasses import dataclass\n@dataclass\nclass Half:\n    e0: float\n"
        "def halve(ground, settings):\n    return Half(ground.e0 / 2)\n"
    )
    row = '"half": Step("studies.half:halve", groups.MassSettings, ("mass",), '
    row += 'Stored("half.h5", "hlt-half", "studies.half:Half", is_single=True)),'
    steps = code / "hlt/steps.py"
    steps.write_text(steps.read_text().replace("}\nSTORED", f"{row}}}\nSTORED"))
    script = (code / "workflow/scripts/mass.py").read_text().replace('"mass"', '"half"')
    (code / "workflow/scripts/half.py").write_text(script)
    project = Project(tmp_path)
    project.run()
    with h5py.File(project.results / "a/half.h5") as file:
        assert file["0"].attrs["e0"] == 0.125
