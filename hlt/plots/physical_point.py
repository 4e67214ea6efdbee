"""Draw a global fit: its data against each variable, and the values of its models."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from hlt.arrays import Floats, Integers
from hlt.details import PointFits
from hlt.fitting.terms import Term, build_design
from hlt.plots.chart import Curve, Panel, escape_dollars, find_range
from hlt.plots.integrals import label_value, quote_integral
from hlt.plots.limits import evaluate_average
from hlt.plots.spectra import density_label
from hlt.results.record import Result

_LEAST_WEIGHT = 1e-3
"""A model of less weight than this is not drawn."""


def draw_point_fits(limit: Result, row: int, groups: Sequence[str] = ()) -> list[Panel]:
    """Return a panel for each variable, and one of the models, at the energy of this row.

    `groups` are the names of the regularisations.
    """
    fits = cast(PointFits, limit.details.point_fits)
    unit = " MeV" * (limit.units == "MeV")
    title = (
        quote_integral(limit) if limit.is_integral else rf"$E_*$ = {limit.energy[row]:.4g}{unit}"
    )
    label = label_value(limit) if limit.is_integral else density_label(limit)
    panels = [
        Panel(xlabel, label, curves, title, energy=None if limit.is_integral else limit.energy[row])
        for k in range(len(fits.variables))
        for xlabel, curves in [_project_on(k, limit, fits, row, groups)]
    ]
    return panels + [_draw_models(limit, fits, row, label, title)] * (len(fits.model_terms) > 1)


def _project_on(
    k: int, limit: Result, fits: PointFits, row: int, groups: Sequence[str]
) -> tuple[str, list[Curve]]:
    """Return the axis and the curves of variable k, with all others moved to the point.

    A point y(x) is drawn at y − fit(x) + fit(x_k, x⋆), with the averaged fit.
    """
    variables = [name.decode() for name in fits.variables]
    terms = [Term(t.decode(), int(g)) for t, g in zip(fits.terms, fits.term_groups, strict=True)]
    name, point = variables[k], dict(zip(variables, fits.point, strict=True))
    power = 2 if name == "a" else 1

    def along(x: Floats, regularisations: Integers) -> Floats:
        return build_design(terms, point | {name: x}, point, regularisations)

    places, in_group = dict(zip(variables, fits.positions.T, strict=True)), fits.member_groups
    moves = along(places[name], in_group) - build_design(terms, places, point, in_group)
    values, errors = fits.members[..., row].T
    values = values + moves @ fits.mean_parameters[row]
    ends = np.r_[places[name], point[name]]
    grid = np.linspace(ends.min(), ends.max(), 60)
    at = point[name] ** power
    curves = [Curve("at the point", at, limit.rho[row], limit.total[row], "points", "k", "s")]
    for group in range(in_group.max() + 1):
        in_it, colour = in_group == group, f"C{group + 1}"
        label = f" {escape_dollars(groups[group])}".rstrip() if groups else ""
        if name == "a" or not group:
            design = along(grid, np.full(len(grid), group))
            fitted, error = evaluate_average(limit, fits, row, design)
            curves.append(Curve(f"averaged fit{label}", grid**power, fitted, error, "band", colour))
            curves.append(Curve("", grid**power, fitted, colour=colour))
        points = places[name][in_it] ** power, values[in_it], errors[in_it]
        curves.append(
            Curve(label or "ensembles, projected", *points, "points", colour, "oD^v"[group])
        )
    return r"$a^2$ [fm${}^2$]" if name == "a" else escape_dollars(name), curves


def _draw_models(limit: Result, fits: PointFits, row: int, label: str, title: str) -> Panel:
    """Return the panel of each model's value, against its weight in the average."""
    weights = fits.model_weight[:, row]
    shown, ends = weights > _LEAST_WEIGHT, np.array([_LEAST_WEIGHT, 1])
    values, errors = fits.model_parameters[shown, row, 0], fits.model_errors[shown, row, 0]
    mean, total = np.full(2, limit.rho[row]), np.full(2, limit.total[row])
    curves = [
        Curve("their average", ends, mean, total, "band", "C2"),
        Curve("single models", weights[shown], values, errors, "points", "0.3"),
    ]
    ylim = find_range(values, mean - 2 * total, mean + 2 * total)
    return Panel("weight of the model", label, curves, title, xscale="log", ylim=ylim)
