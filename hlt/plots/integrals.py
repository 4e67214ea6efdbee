"""Figures of integrals: g − 2 against its cut, and plain values side by side."""

from itertools import groupby

import numpy as np

from hlt.config.levels import LEVELS
from hlt.details import CutScan
from hlt.plots.chart import Chart, Curve, Panel, arrange_in_grid, escape_dollars, find_range
from hlt.publishing.latex import choose_recipe_to_quote, format_value_error
from hlt.results.record import Result

_UNIT = 1e10


def quote_integral(result: Result) -> str:
    """Return an integral's name with its value(error), for a title."""
    return (
        f"{escape_dollars(result.kernel)}: ${format_value_error(result.rho[0], result.total[0])}$"
    )


def label_value(result: Result) -> str:
    """Return the label of the axis on which one number stands: an integral, or a level's."""
    if result.recipe != LEVELS:
        return "integral"
    return "MeV" if result.units == "MeV" else "lattice units"


def integrals_chart(results: list[Result]) -> Chart:
    """Return a panel for each integral: g − 2 against its cut, or else each recipe's value."""
    panels = []
    for _, group in groupby(results, lambda result: result.kernel):
        by_recipe = list(group)
        recipes = [result.recipe for result in by_recipe]
        best = by_recipe[recipes.index(choose_recipe_to_quote(recipes))]
        scan = best.details.cut_scan
        panels.append(
            _cut_panel(best, scan)
            if scan
            else values_panel(recipes, by_recipe, quote_integral(best))
        )
    return arrange_in_grid(panels)


def values_panel(names: list[str], results: list[Result], title: str) -> Panel:
    """Return a panel with the value of each of these integrals, side by side."""
    curves = [
        Curve(
            " " + escape_dollars(name),
            [k + 1],
            result.rho,
            result.total,
            "points",
            f"C{k % 7}",
            "osD^v"[k % 5],
        )
        for k, (name, result) in enumerate(zip(names, results, strict=True))
    ]
    return Panel(
        "in the order of the legend",
        label_value(results[-1]),
        curves,
        title,
        xlim=(0, len(curves) + 1),
    )


def _cut_panel(result: Result, scan: CutScan) -> Panel:
    """Return the panel of g − 2 against the last slice that is summed as it is.

    The errors of the spacing and of `factor` are left out, since all curves share them.
    """
    cuts, (values, errors) = scan.cuts, _UNIT * scan.reconstructed
    chosen = cuts == scan.cut

    def curve(label: str, name: str, colour: str, marker: str, offset: float) -> Curve:
        value, error = _UNIT * getattr(scan, name)
        return Curve(label, cuts + offset, value, error, "points", colour, marker)

    curves = [
        Curve(f"with the tail from {result.recipe}", cuts, values, errors, "band", "C0"),
        Curve("", cuts, values, colour="C0"),
        curve("plain sum up to the cut", "plain_sum", "0.4", "s", 0),
    ]
    reach = 10 * errors[chosen][0]
    if scan.bounding is not None:
        curves.append(curve("bounding method, upper", "bounding_upper", "C1", "v", 0.2))
        curves.append(curve("bounding method, lower", "bounding_lower", "C2", "^", -0.2))
        reach = max(reach, 3 * _UNIT * scan.bounding[1].min())
    if scan.improved_bounding is not None:
        curves.append(curve("improved bounding, upper", "improved_upper", "C3", "D", 0.1))
        curves.append(curve("improved bounding, lower", "improved_lower", "C4", "o", -0.1))
    curves.append(Curve("the chosen cut", cuts[chosen], values[chosen], None, "star", "k"))
    if result.true is not None:
        exact = np.repeat(_UNIT * result.true, 2)
        curves.append(Curve("exact", cuts[[0, -1]], exact, None, "dashed", "k"))
    ylim = find_range(values[chosen] + [-reach, reach])
    return Panel(r"cut, $t/a$", r"$10^{10}\,a_\mu$", curves, quote_integral(result), ylim=ylim)
