"""The two limits, differences and overlays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf
from support import (
    PEAKS,
    codes,
    made_up,
    measurements,
    read,
    run_config,
    run_example,
    smeared,
    table,
)

import hlt
from hlt.api import _as_member
from hlt.comparing.difference import subtract
from hlt.config.comparisons import parse_comparison
from hlt.models import toy

BASE = {"boundary": "periodic", "energies": [0.4, 0.8], "sigma": 0.15, "e0": 0.2}


def result(seed=0, **settings):
    return hlt.reconstruct(measurements(seed=seed), **BASE | settings)


def run(kind, *members, **keys):
    """Return the results of a comparison, and the codes of the first one's warnings."""
    found = hlt.compare(kind, [own if isinstance(own, list) else [own] for own in members], **keys)
    found = found if isinstance(found, list) else [found]
    return found, codes(found[0])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"kernel": "cauchy"}, "kernels differ"),
        ({"weight": -2}, "kernels differ"),
        ({"sigma": 0.1501}, "widths differ"),
        ({"lattice_spacing": "0.1 fm"}, "units differ"),
        ({"energies": [0.4, 0.9]}, "energies differ"),
        ({"recipe": "bayes"}, "no result of the recipe `paper`"),
    ],
)
def test_results_that_differ_are_not_combined(other, message):
    with pytest.raises(hlt.HltError, match=message):
        run("infinite-volume", result(), result(**other), volumes=[24, 32])


def test_an_overlay_shows_the_recipe_to_quote_with_its_hatching_and_titles():
    paper, bayes = (result(recipe=name, energies=[0.4, 1.9]) for name in ("paper", "bayes"))
    assert run("overlay", [paper, bayes], [paper])[0][0].recipe == "paper"
    comparison = parse_comparison({"kind": "overlay", "of": ["a", "b"]})
    members = [_as_member([paper, bayes], name) for name in "ab"]
    panel, ratio = comparison.charts(members, [], ["24³", "b"])["comparison"].panels
    assert (ratio.ylabel, ratio.curves[1].y[0]) == ("ratio to 24³", pytest.approx(1))
    assert panel.title.startswith("bayes")
    assert [curve.label.strip() for curve in panel.curves] == ["24³", "b"]
    assert [list(own.flags) for own in panel.marked] == [[False, True]] * 2


def test_physical_units_scale_by_the_dimension():
    physical = {"energies": ["600 MeV"], "sigma": "200 MeV"}
    coarse, fine = (
        result(lattice_spacing=f"{a} fm", **physical) for a in (0.1973269804, 0.0986634902)
    )
    (one, two), _ = run("overlay", coarse, fine, units="physical", dimension=2)
    assert (one.sigma, two.sigma, two.energy[0]) == pytest.approx((200, 200, 600))
    np.testing.assert_allclose(
        [one.rho, two.rho, two.total], [1e6 * coarse.rho, 4e6 * fine.rho, 4e6 * fine.total]
    )


def test_the_volume_limit_is_the_largest_with_an_error_from_the_step():
    small, middle, large = (result(seed) for seed in range(3))
    (limit,), _ = run("infinite-volume", large, small, middle, volumes=[48, 16, 32])
    step = np.abs(large.rho - middle.rho)
    added = step * erf(step / np.hypot(large.stat, middle.stat) / np.sqrt(2))
    np.testing.assert_allclose(
        [limit.rho, limit.stat, limit.total], [large.rho, large.stat, np.hypot(large.total, added)]
    )
    _, warnings = run(
        "infinite-volume", large, replace(middle, rho=5 * middle.rho), volumes=[48, 32]
    )
    assert warnings[0] == "volumes-disagree"


def series(function, kernel, syst=0.0):
    """Results at six widths whose noise is strongly correlated between them."""
    template, rng = result(kernel=kernel, energies=[0.5]), np.random.default_rng(0)
    common = 0.01 * rng.standard_normal((2000, 1))
    return [
        made_up(
            template,
            rho,
            rho + common + 1e-4 * rng.standard_normal((2000, 1)),
            {f"reconstruction {sigma}": np.full((1, 1), syst)},
            sigma=sigma,
        )
        for sigma in np.linspace(0.05, 0.3, 6)
        for rho in [np.array([function(sigma)])]
    ]


@pytest.mark.parametrize(
    ("kernel", "function"),
    [
        ("gaussian", lambda s: 2 + 3 * s**2 - 5 * s**4),
        ("cauchy", lambda s: 2 - s + 3 * s**2),
        ("cauchy2", lambda s: 2 + s**2 + s**3),
    ],
)
def test_the_width_limit_uses_the_kernels_series_and_carries_the_errors(kernel, function):
    (limit,), warnings = run("zero-width", series(function, kernel), thresholds=[], terms=2)
    assert (limit.sigma, limit.rho[0], warnings) == (0, pytest.approx(2, rel=1e-9), [])
    # The common noise passes through once. An uncorrelated fit would make it smaller or larger.
    assert limit.stat[0] == pytest.approx(0.01, rel=0.05)
    (averaged,), _ = run("zero-width", series(function, kernel))
    assert averaged.rho[0] == pytest.approx(2, abs=0.01 * averaged.total[0])
    (limit,), _ = run("zero-width", series(function, kernel, syst=0.05))
    assert limit.syst[0] >= 0.05 * (1 - 1e-9)


def test_the_width_limit_of_a_posterior_is_that_of_its_draws():
    """A shift that is linear in σ² leaves the limit alone, if it is known to be one shift."""
    widths = [0.1, 0.15, 0.2, 0.25]
    template = hlt.reconstruct(measurements(), boundary="periodic", energies=[0.5], sigma=0.1)
    samples, one = np.random.default_rng(0).normal(1, 1e-4, (50, 1)), np.ones(1)
    errors = {}
    for relation in ("same", "paired"):
        spectra = [
            made_up(
                template,
                one,
                samples,
                {name: np.full((1, 1), sigma**2)},
                sigma=sigma,
                across_widths=relation,
            )
            for sigma in widths
            for name in ["reconstruction " + ("draws" if relation == "same" else str(sigma))]
        ]
        errors[relation] = hlt.compare("zero-width", spectra).syst[0]
    assert errors["same"] < 1e-6 < 0.01 < errors["paired"]


def test_a_poor_fit_in_the_width_is_flagged():
    (limit,), warnings = run("zero-width", series(lambda s: 2 + s, "gaussian"), thresholds=[])
    assert limit.p_value[0] < 0.01
    assert warnings[0] == "poor-width-fit"
    with pytest.raises(hlt.HltError, match="no known series"):
        run("zero-width", series(lambda s: 2, "sinc"))
    with pytest.raises(hlt.HltError, match="3 widths"):
        run("zero-width", series(lambda s: 2, "gaussian")[:2])


def test_a_difference_needs_the_same_configurations(tmp_path):
    def numbered(start):
        path = tmp_path / f"{start}.txt"
        np.savetxt(path, np.c_[start + np.arange(50), measurements(count=50, seed=start)])
        return hlt.reconstruct(hlt.read(path, config_column=True), **BASE)

    with pytest.raises(hlt.HltError, match="configuration numbers differ"):
        hlt.compare("difference", [numbered(0), numbered(1)])
    with pytest.raises(hlt.HltError, match="50 measurements of one and 60"):
        hlt.compare("difference", [numbered(0), hlt.reconstruct(measurements(count=60), **BASE)])


def test_a_difference_keeps_the_correlation(tmp_path):
    shifted = [(energy + 0.003, weight) for energy, weight in PEAKS]
    for name, peaks in (("with", shifted), ("without", PEAKS)):
        np.savetxt(tmp_path / f"{name}.txt", measurements(peaks))
    run_config(
        tmp_path,
        "results/comparisons/qed/comparison.csv",
        defaults=BASE | {"recipe": "bayes", "energies": [0.25, 0.45]},
        ensembles={name: {"data": f"{name}.txt"} for name in ("with", "without")},
        comparisons={"qed": {"kind": "difference", "of": ["with", "without"]}},
    )
    change, whole = (
        hlt.load(tmp_path / "results/comparisons/qed"),
        hlt.load(tmp_path / "results/with"),
    )
    true = smeared(shifted, change.energy, 0.15) - smeared(PEAKS, change.energy, 0.15)
    assert (np.abs(change.rho - true) < 3 * change.total).all()
    assert (change.total < np.abs(true)).all()
    assert (change.stat < 0.1 * whole.stat).all()


@pytest.mark.slow
def test_the_double_limit_of_the_example_finds_the_unsmeared_density():
    results, _ = run_example("double-limit")
    columns = table(results / "comparisons/double-limit/comparison.csv")
    away = columns["energy"] > 2 * toy.M_K + 0.1
    exact = toy.density(columns["energy"])
    np.testing.assert_allclose(columns["true"], exact)
    assert (np.abs(columns["rho"] - exact) < 2 * columns["total"])[away].all()
    sound = columns["poor_fit"] == 0
    assert (np.abs(columns["rho"] - exact) < 3 * columns["total"])[sound].all()
    assert sound.mean() > 0.5
    assert np.median((columns["total"] / exact)[away]) < 0.3


def test_a_difference_of_slow_chains_has_the_error_of_its_own_history(tmp_path):
    from damage import drifting

    rng, chain = np.random.default_rng(0), [np.arange(1500)]
    (common, _), (change, error) = (drifting(rng, chain, 5, "all") for _ in range(2))
    correlators = []
    for name, rows in (("a.npy", common + 0.01 * change), ("b.npy", common)):
        np.save(tmp_path / name, rows)
        correlators.append(read(str(tmp_path / name), time_extent=48, bin="auto").correlator)
    ratio = subtract(*correlators).element.error / (0.01 * error(np.eye(25)))
    assert 0.8 < np.median(ratio) < 1.25
