"""Draw the fits of a limit in a or σ, from what the result itself keeps of them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from hlt.arrays import TINY, Floats
from hlt.details import LimitFits, PointFits
from hlt.inverse.kernels import has_unitless_width
from hlt.plots.chart import Curve, Panel, escape_dollars, find_range
from hlt.plots.spectra import density_label, describe_result
from hlt.results.record import Result

_LEAST_WEIGHT_SHOWN = 0.05
"""A single model is drawn if its weight in the average is above this."""


def _mark_exact_limit(limit: Result, row: int) -> list[Curve]:
    """Return a cross at a model's exact limit, or nothing for real data."""
    if limit.true is None:
        return []
    return [Curve("exact limit", np.zeros(1), limit.true[[row]], None, "points", "k", "x")]


def evaluate_average(
    limit: Result, fits: LimitFits | PointFits, row: int, design: Floats
) -> tuple[Floats, Floats]:
    """Return the averaged fit X·p at the points of the design matrix X, and its error.

    The variance is diag(X·Cov·Xᵀ), plus what the limit's total error has beyond the fit's, or
    scaled down if it has less. So at 0 the band is the error of the limit, with all its sources.
    """
    covariance = fits.mean_covariance[row]
    variances = np.einsum("xp,pq,xq->x", design, covariance, design)
    rest = limit.total[row] ** 2 - covariance[0, 0]
    shrinking = min(1 + rest / (covariance[0, 0] + TINY), 1)
    return design @ fits.mean_parameters[row], np.sqrt(shrinking * np.abs(variances) + max(rest, 0))


def spacing_panel(
    limit: Result, row: int, names: Sequence[str] = (), groups: Sequence[str] = ()
) -> Panel:
    """Return the panel of ρ against the leading power of a, at the energy of this row.

    `names` are those of the ensembles, and `groups` those of the regularisations.
    """
    fits = cast(LimitFits, limit.details.fits)
    (rho, total), powers, spacings = (
        fits.points[..., row].T,
        fits.powers,
        fits.places,
    )
    regularisations = np.asarray(fits.groups)
    count, notes = regularisations.max() + 1, np.array(list(map(escape_dollars, names)))
    curves = [Curve("limit", 0.0, limit.rho[row], limit.total[row], "points", "k", "s")]
    for k in range(count):
        in_group, colour = regularisations == k, f"C{k + 1}"
        grid, label = (
            np.linspace(0, 1.02 * spacings[in_group].max(), 60),
            " " + escape_dollars(groups[k] if groups else ""),
        )
        terms = np.kron(np.arange(count) == k, grid[:, None] ** powers)
        x, design = grid ** powers[0], np.c_[np.ones(len(grid)), terms]
        fitted, error = evaluate_average(limit, fits, row, design)
        models = zip(fits.model_parameters, fits.model_weight, fits.model_cut, strict=True)
        curves += [
            Curve("averaged fit" + label.rstrip(), x, fitted, error, "band", colour),
            Curve("", x, fitted, colour=colour),
            *(
                Curve(
                    "single models",
                    x[inside],
                    design[inside] @ parameters[row],
                    None,
                    "faint",
                    "0.3",
                )
                for parameters, weight, cut in models
                if _LEAST_WEIGHT_SHOWN < weight[row] < 0.99 and (inside := grid <= 1.02 * cut).any()
            ),
        ]
        points = spacings[in_group] ** powers[0], rho[in_group], total[in_group]
        words = notes[in_group].tolist() if len(notes) else ()
        curves.append(
            Curve(label.rstrip() or "ensembles", *points, "points", colour, "oD^v"[k], words)
        )
    power = f"^{{{powers[0]:g}}}" * bool(powers[0] != 1)
    return Panel(
        rf"$a{power}$ [fm${{}}{power}$]",
        density_label(limit),
        curves + _mark_exact_limit(limit, row),
        rf"$E_*$ = {limit.energy[row]:.4g} MeV, "
        + describe_result(limit, recipe=False).partition(", ")[2],
        xlim=find_range(0, spacings.max() ** powers[0], margin=0.04),
        energy=limit.energy[row],
    )


def width_panel(limit: Result, rows: Sequence[int]) -> Panel:
    """Return the panel of ρ against σ, at the energies of these rows."""
    fits, curves = cast(LimitFits, limit.details.fits), []
    for k, row in enumerate(rows):
        widths = fits.places[:, row] if fits.places.ndim > 1 else fits.places
        sigma = np.linspace(0, 1.03 * widths.max(), 60)
        rho, total = np.vstack([[limit.rho[row], limit.total[row]], fits.points[..., row]]).T
        fitted, error = evaluate_average(limit, fits, row, sigma[:, None] ** fits.powers)
        colour, label = f"C{k % 7}", rf"$E_*$ = {limit.energy[row]:.4g}"
        curves += [
            Curve("", sigma, fitted, error, "band", colour),
            Curve("", sigma, fitted, colour=colour),
            Curve(label, np.r_[0, widths], rho, total, "points", colour, "osD^"[k % 4]),
            *_mark_exact_limit(limit, row),
        ]
    xlabel = r"$\sigma$ [MeV]" if limit.units == "MeV" else r"$a\sigma$"
    xlabel = r"$\sigma$" if has_unitless_width(limit.kernel) else xlabel
    return Panel(xlabel, density_label(replace(limit, sigma=1.0)), curves, "the averaged fits")
