"""The config as people type it, and its reference in the manual."""

import json

import pytest
from support import ROOT, measurements, steps

import hlt
from hlt.config.manual import write_reference_tables
from hlt.config.project import build_project, load_project
from hlt.config.settings import CorrelatorSettings

MINIMAL = "ensembles:\n  a:\n    data: c.txt\n    boundary: periodic\n"


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    return load_project(tmp_path / "c.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_as_people_type_it(tmp_path, encoding):
    text = (
        "ensembles:\r\n"
        "  007: {data: c.txt, boundary: Periodic, sigma: 1e-3, bin: 010, e0: 0.5 M0,\r\n"
        "    bootstrap: {samples: 1e3}, closure: yes, bounds: off, title: no}\r\n"
    )
    ensemble = load(tmp_path, text, encoding).ensembles["007"]
    assert (ensemble.boundary, ensemble.sigma, ensemble.bin, ensemble.e0) == (
        "periodic",
        [0.001],
        10,
        "0.5 m0",
    )
    assert (
        ensemble.bootstrap.samples,
        ensemble.closure.spectra,
        ensemble.bounds,
        ensemble.title,
    ) == (1000, 200, None, "no")
    assert ensemble.data.path == [str(tmp_path / "c.txt")]


def compared(kind, key):
    other = f"  b: {{data: c.txt, boundary: periodic, {key}}}\n"
    return f"{MINIMAL}{other}comparisons: {{c: {{kind: {kind}, of: [a, b]}}}}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MINIMAL + "    sigmma: 0.1\n", "ensemble 'a': Unknown key 'sigmma'. Did you mean 'sigma'"),
        (
            MINIMAL + "    covariance: {of: means}\n",
            "`covariance.of`: 'means' is not known. Did you mean 'mean'",
        ),
        (MINIMAL + "    boundary: open\n", "line 5: the key 'boundary' is given twice"),
        (MINIMAL + "\tbin: 2\n", "line 5.*tabs"),
        (MINIMAL + "    sigma: 0,1\n", "`sigma`: '0,1' is not an energy"),
        (MINIMAL + "    sigma: [0.1, 0.1]\n", "twice"),
        (MINIMAL + "    bin: 2.5\n", "not a whole number"),
        (MINIMAL + "    times: [1, 2, 3]\n", "two slices or more"),
        (MINIMAL + "    lattice_spacing: 0.08\n", "with its unit"),
        (MINIMAL + "    energies: {points: 1e9}\n", "`energies.points`"),
        (MINIMAL + "    style: fancy\n", "`style`"),
        (MINIMAL + "    title: !!python/name:os.system\n", "line 5"),
        ("ensembles:\n  a: {data: c.txt}\n", "`boundary` is required"),
        (MINIMAL.replace("c.txt", "{url: 'https://example.org/c'}"), "needs `sha256`"),
        (MINIMAL.replace("c.txt", "{model: toy}"), "takes `L`"),
        (MINIMAL.replace("ensembles", "ensemble"), "Did you mean 'ensembles'"),
        ("defaults: {sigmaa: 1}\n" + MINIMAL, "`defaults`: unknown key 'sigmaa'"),
        (MINIMAL + "  A: {data: c.txt, boundary: open}\n", "used twice"),
        (
            MINIMAL + "comparisons: {c: {kind: overlay, of: [a, b]}}\n",
            "comparison 'c': 'b' is not an ensemble",
        ),
        (MINIMAL + "    sigma: 200 MeV\n", "`sigma` .* needs `lattice_spacing`"),
        (MINIMAL + "    energies: [500]\n", "must be below 100"),
        (MINIMAL + "    energies: {start: 3 m0, stop: 2 m0}\n", "`stop` must be higher"),
        (MINIMAL + "    times: [2, 9]\n    alpha: 4\n", "`alpha` must be below 4"),
        (MINIMAL + "    kernel: {file: k.py, function: f}\n", "k.py does not exist"),
        (compared("overlay", "lattice_spacing: 0.1 fm"), "comparison 'c': The units differ"),
        (compared("overlay", "kernel: step"), "kernels differ"),
        (compared("overlay", "sigma: [0.1, 0.2]"), "widths differ"),
        (compared("difference", "recipe: bayes"), "'b' has no result of the recipe `paper`"),
        (compared("infinite-volume", "skip: 1"), "volume of 'a' is not known"),
        (MINIMAL + "comparisons: {c: {kind: zero-width, of: a}}\n", "3 widths"),
        (MINIMAL + f"    energies: {list(range(2001))}\n", "line 5: `energies` has more than"),
        (MINIMAL + "    energies: [900 MeV, 1,200 MeV]\n", "line 5: YAML reads '1,200 MeV' as two"),
        (MINIMAL + "    sigma: [0,5 GeV]\n", "reads '0,5 GeV' as two"),
        (MINIMAL + "    energies: [0,5, 1,2]\n", "reads '0,5' as two"),
        (MINIMAL + "    energies: {stop: 1,200 MeV}\n", "reads '1,200 MeV' as two"),
        (MINIMAL + "    e0: 1,200 MeV\n", "no comma between thousands"),
        (MINIMAL + "    factor: 1/0\n", "`factor`: '1/0' is not a finite number"),
        (MINIMAL.replace("c.txt", "{sum: [{path: a, factr: 2}]}"), "Did you mean 'factor'"),
        ("include: c.yaml\n" + MINIMAL, "includes itself"),
        ("", "no ensemble"),
        ("- 1\n", "should be a mapping"),
    ],
)
def test_a_fault_is_one_sentence_that_says_where(tmp_path, text, message):
    with pytest.raises(hlt.HltError, match=message) as caught:
        load(tmp_path, text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "name",
    [
        "../up",
        "/root",
        "a/b",
        "..",
        ".hidden",
        "a b",
        "$(date)",
        "=1+1",
        "-n",
        "{x}",
        "a\n",
        "report.html",
    ],
)
def test_a_name_cannot_leave_results_or_be_run(name, tmp_path):
    with pytest.raises(hlt.HltError):
        build_project({"ensembles": {name: {"data": "c.txt", "boundary": "open"}}}, tmp_path)


def test_a_list_needs_no_spaces_where_its_commas_are_clear(tmp_path):
    keys = ["times: [1,128]", "energies: [1,2]", "sigma: [90 MeV,100 MeV]", "replicas: [100,200]"]
    text = MINIMAL + "".join(f"    {key}\n" for key in [*keys, "lattice_spacing: 0.1 fm"])
    ensemble = load(tmp_path, text).ensembles["a"]
    assert (ensemble.times.stop, ensemble.energies, ensemble.replicas) == (128, [1, 2], [100, 200])


@pytest.mark.parametrize(
    ("keys", "is_mixed"),
    [
        ({"energies": [0.6, 0.8, "1.0 GeV"]}, True),
        ({"energies": [1, "2 m0"]}, True),
        ({"energies": {"start": 0.3, "stop": "1 GeV"}}, True),
        ({"sigma": [0.2, "0.3 GeV"]}, True),
        ({"energies": [0, "2 m0", "1 GeV"], "sigma": 0.2}, False),
        ({"energies": {"start": 0.3}}, False),
    ],
)
def test_a_unit_on_only_some_entries_gives_a_warning(keys, is_mixed):
    run = steps(measurements(), lattice_spacing="0.1 fm", **keys)
    run["targets"]
    assert ("mixed-units" in [notice.code for notice in run.warnings_of("targets")]) == is_mixed


def test_channels_and_sheets_share_settings(tmp_path):
    (tmp_path / "s.csv").write_text(
        "Our ensembles\nName;Data.Path;bin;sigma;times\nb;b.txt;4;0,25;[2, 9]\n;;;;\nc;c.txt;;;\n",
        "utf-16",
    )
    text = """
defaults: {boundary: open, sigma: 0.1, covariance: {of: mean}}
sheet: s.csv
ensembles:
  a:
    data: all.h5
    covariance: {form: full}
    channels: {pi: {data: {select: g5}}, rho: {data: {select: g1}, sigma: 0.3}}
"""
    project = load(tmp_path, text)
    pi, rho, b, c = project.ensembles.values()
    assert list(project.ensembles) == ["a.pi", "a.rho", "b", "c"]
    assert (pi.data.path, pi.data.select, rho.data.select) == (rho.data.path, "g5", "g1")
    assert (pi.covariance.of, pi.covariance.form) == ("mean", "full")
    assert [item.sigma for item in (pi, rho, b, c)] == [[0.1], [0.3], [0.25], [0.1]]
    assert (b.bin, b.times.stop, c.bin) == (4, 9, 1)
    assert pi.bootstrap.seed != rho.bootstrap.seed


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").rglob("*.yaml")), ids=lambda path: path.name
)
def test_shipped_configs_load_and_survive_their_snapshot(path, tmp_path):
    project = load_project(path)
    assert build_project(json.loads(json.dumps(project.snapshot())), tmp_path) == project


def test_the_manual_holds_the_generated_reference():
    """If this fails, paste the output of `hlt keys` under "Reference" in docs/config.md."""
    assert write_reference_tables() in (ROOT / "docs" / "config.md").read_text(encoding="utf-8")
    assert all(f"| `{key}" in write_reference_tables() for key in CorrelatorSettings.keys())  # noqa: SIM118
    assert CorrelatorSettings.model_json_schema()["required"] == ["boundary", "data"]


def test_a_cell_of_a_sheet_may_list_signs_and_integrals_as_words():
    keys = {"time_parity": "1 -1", "integrals": "g-2, g-2-short", "lattice_spacing": "0.1 fm"}
    settings = CorrelatorSettings.parse({"data": "c.txt", "boundary": "periodic"} | keys)
    assert settings.time_parity == [1, -1]
    assert [entry.label for entry in settings.integrals] == ["g-2", "g-2-short"]
