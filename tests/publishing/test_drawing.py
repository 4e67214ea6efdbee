"""What the figures show of a density, and how they are drawn."""

import io

import numpy as np
import pypdfium2
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from support import ROOT, measurements, table

import hlt
from hlt.plots.chart import Chart, Curve, Panel
from hlt.plots.drawing import draw, draw_panel, use_style
from hlt.plots.gallery import result_chart
from hlt.plots.saving import as_pdf, as_png, save
from hlt.results.conversion import in_mev

KEYS = {"boundary": "periodic", "energies": {"start": 0.2, "stop": 1.4, "points": 40}}


@pytest.fixture(scope="module")
def results():
    data = hlt.read(ROOT / "config/data/charged-kaon.txt")
    return hlt.reconstruct_all(data, **KEYS, sigma=[0.1, "0.35 E"], recipe=["paper", "calibrated"])


def test_the_band_of_a_positive_density_is_smooth_and_never_below_0(results):
    narrow = results[2]
    assert (narrow.rho < narrow.total).any()
    for ax in (
        narrow.draw("spectrum", Figure().add_subplot()),
        narrow.plot(Figure().add_subplot()),
    ):
        heights = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in ax.collections])
        assert heights.min() >= 0 and heights.max() == narrow.intervals[3].max()
    for edge in results[3].intervals:
        assert np.abs(np.diff(edge, 3)).max() < 0.03 * edge.max()


def test_a_figure_has_the_width_at_each_energy_and_the_errors_to_quote(results, tmp_path):
    growing = results[3]
    save({tmp_path / "a": result_chart("spectrum", [growing._result])})
    columns = table(tmp_path / "a.csv")

    def curve(label, column):
        return np.array(columns[column])[np.array(columns["curve"]) == label].astype(float)

    np.testing.assert_allclose(curve(r"the width, $\pm\sigma$", "y"), 0.35 * growing.energy)
    np.testing.assert_array_equal(curve("total error", "error"), growing.total)
    np.testing.assert_array_equal(curve("95% interval", "lower"), growing.intervals[2])
    ax = growing.draw("spectrum", Figure().add_subplot())
    (bars,) = (line for line in ax.lines if "width" in line.get_label())
    low, centres, high, _ = np.reshape(bars.get_xdata(), (-1, 4)).T
    np.testing.assert_allclose([centres - low, high - centres], [0.35 * centres] * 2)


def test_only_built_functions_are_drawn_against_targets(results):
    both, alone = ([result._result for result in group] for group in (results, results[2:]))
    assert all(panel.title.startswith("paper") for panel in result_chart("smearing", both).panels)
    labels = {curve.label[:6] for curve in result_chart("smearing", alone).panels[0].curves}
    assert labels == {"kernel"}


def test_the_plateau_of_a_mass_difference_is_drawn_where_it_was_fitted():
    files = (ROOT / f"config/data/{name}-kaon.txt" for name in ("charged", "neutral"))
    members = [hlt.reconstruct(hlt.read(file), **KEYS, sigma=0.1, e0=0.3) for file in files]
    details = hlt.compare("difference", members).details
    (first, last), (t, values, errors) = details["splitting_window"], details["splitting_effective"]
    inside = (first <= t) & (t <= last)
    assert first > 8 and np.abs((values - details["splitting"][0]) / errors)[inside].max() < 3


def test_a_variation_in_the_budget_widens_the_intervals():
    keys = KEYS | {"sigma": 0.2, "recipe": "calibrated", "variations": {"large": {"factor": 2}}}
    result = hlt.reconstruct(measurements(), **keys, variations_in_budget=True)
    assert (result.intervals[1] - result.rho > 0.99 * result.rho).all()


@pytest.mark.parametrize(
    "sheet",
    ["", "axes.grid: True\nxtick.minor.visible: True\nytick.direction: out\nytick.color: red\n"],
)
@pytest.mark.parametrize(("scale", "size"), [("linear", 1e-9), ("log", 1.0)])
def test_frozen_axes_look_like_those_of_matplotlib(sheet, scale, size, tmp_path):
    """The reference is an ordinary pair of axes at the same place. Labels stand a little apart."""
    (tmp_path / "a.mplstyle").write_text(sheet)
    panel = Panel("", "", [Curve("", [0, 3, 9], size * np.array([1, 40, 700]))], yscale=scale)
    with use_style(str(tmp_path / "a.mplstyle")):
        ours = draw(Chart([panel]))
        theirs = Figure(ours.get_size_inches(), dpi=72)
        draw_panel(theirs.add_axes(ours.axes[0].get_position()), panel)
        FigureCanvasAgg(theirs)
        one, two = (
            Image.open(io.BytesIO(as_png(as_pdf(f)))).convert("RGB") for f in (ours, theirs)
        )
    assert (np.abs(np.array(one, int) - np.array(two, int)) > 60).mean() < 2e-4


def test_a_pdf_keeps_its_text_in_small_embedded_fonts_and_the_same_bytes():
    chart = Chart([Panel(r"$\sqrt{\hat\rho}$", "Ωμέγα −1", [Curve("", [0, 1], [0, 1])])], title="Ж")
    with use_style():
        pdf, again = as_pdf(draw(chart)), as_pdf(draw(chart))
        draw(chart).savefig(plain := io.BytesIO(), format="pdf")
        assert as_png(pdf) == as_png(plain.getvalue())
    text = pypdfium2.PdfDocument(pdf)[0].get_textpage().get_text_range()
    assert "Ωμέγα" in text and "Ж" in text
    assert pdf == again and b"FontFile2" in pdf and len(pdf) < 40_000


def test_the_intervals_take_the_error_of_the_scale_into_physical_units():
    keys = KEYS | {"sigma": "0.6 E", "recipe": "calibrated", "lattice_spacing": "0.093(4) fm"}
    result = in_mev(hlt.reconstruct(measurements(), **keys)._result, 3)
    assert (result.budget["scale"] > 0.9 * result.total).all()
    np.testing.assert_allclose(
        np.diff(result.method.intervals[:2], axis=0)[0], 2 * result.total, rtol=0.1
    )
