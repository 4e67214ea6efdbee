"""The project's own Monte Carlo data, and what `./run` makes of them."""

import numpy as np
import pytest
from support import ROOT, hlt_command, table

import hlt
from hlt.paper.claims import ground_peak
from hlt.storage.products import read_product

pytestmark = pytest.mark.xdist_group("default run")
DATA = ROOT / "config" / "data"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default") / "copy"
    hlt_command(folder.parent, "example", "copy")
    assert "cannot be made" in hlt_command(folder.parent, "example", "copy", check=False).stderr
    return folder / "results", hlt_command(folder, "run", "config.yaml")


def test_the_plaquette_and_the_pion_are_the_usual_ones_at_this_coupling(run):
    """The 16 chains are independent, so their means give the error.

    The two reference values are recalled, and have no source that was checked.
    """
    chains = np.loadtxt(DATA / "plaquette.txt")[:, 1].reshape(16, 13).mean(axis=1)
    assert abs(chains.mean() - 0.5937) < 3 * chains.std(ddof=1) / 4
    pion = hlt.load(run[0] / "qcd", "paper")
    assert abs(pion.mass - 0.297) < 3 * np.hypot(pion.mass_error, 0.002)
    assert pion.e0 == pytest.approx(0.37 * pion.mass) and len(set(pion.lambda_)) == 1


def test_it_says_what_it_found_and_nothing_is_synthetic_or_doubted(run):
    results, done = run
    assert "Warning" not in done.stderr and "0 with warnings" in done.stdout
    assert "am₀ = 0.294" in done.stdout and "Open results/report.html" in done.stdout
    for path in results.rglob("*"):
        if path.suffix in (".csv", ".tex", ".html", ".json", ".txt"):
            assert "synthetic" not in path.read_text(encoding="utf-8"), path


def test_the_charged_kaon_is_heavier_by_what_a_jackknife_gives(run):
    def mass(rows):
        folded = (rows[:, 11:22] + rows[:, 37:26:-1]).mean(axis=0)
        return np.arccosh((folded[:-2] + folded[2:]) / (2 * folded[1:-1])).mean()

    both = [np.loadtxt(DATA / f"{name}-kaon.txt")[:, 1:] for name in ("charged", "neutral")]
    left = [np.subtract(*(mass(np.delete(own, k, 0)) for own in both)) for k in range(208)]
    jackknife = np.std(left) * np.sqrt(207)
    value, error = hlt.load(run[0] / "comparisons/charged-neutral").details["splitting"]
    assert value > 5 * error
    assert abs(value - np.mean(left)) < 2 * jackknife and 0.5 < error / jackknife < 1.5
    assert f"differ by {value:.5f}" in " ".join(table(run[0] / "summary.csv")["finding"])


@pytest.mark.parametrize(("recipe", "errors"), [("paper", 3), ("calibrated", 2)])
@pytest.mark.parametrize("name", ["qcd", "qcd-qed"])
def test_the_ground_states_peak_is_that_of_the_mass_fit(run, name, recipe, errors):
    ground = read_product(run[0] / name / "mass.json")
    found = np.array(ground_peak(hlt.load(run[0] / name, recipe)._result, ground.mass))
    fitted = np.array([[ground.mass, ground.error], ground.weight])
    assert (np.abs(found - fitted)[:, 0] < errors * np.hypot(found, fitted)[:, 1]).all()
