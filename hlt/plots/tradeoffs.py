"""Figures that show how each recipe came to its result."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from hlt.plots.chart import DENSITY, TIME, Chart, Curve, Panel, grid, limits
from hlt.plots.spectra import density_limits, describe, energy_axis, hatchings
from hlt.recipes.calibrated import UNRESOLVED
from hlt.results.record import Result


def w_panels(spectrum: Result) -> list[Panel]:
    """W(λ) over its maximum, so that several energies share one scale."""
    details = spectrum.method.details
    peaks, used = details["w_peak"], details["w_used"]
    heights = np.where(np.isnan(peaks[1]), details["w_curve"].max(axis=1), peaks[1])
    curves = [
        Curve(rf"$aE_*$ = {energy:.3g}", details["w_lambda"], curve / heights[k], colour=f"C{k}")
        for k, (energy, curve) in enumerate(
            zip(details["w_energy"], details["w_curve"], strict=True)
        )
    ]
    curves.append(Curve(r"$\lambda_*$", peaks[0], peaks[1] / heights, None, "star", "w", "*"))
    if not np.allclose(used[0], peaks[0], rtol=1e-9, atol=0):
        curves.append(
            Curve(r"$\lambda$ in use", used[0], used[1] / heights, None, "star", "k", "v")
        )
    scale = "log" if np.nanmin(peaks[0], initial=1) < 0.01 else "linear"
    return [Panel(r"$\lambda$", r"$W(\lambda)/W(\lambda_*)$", curves, describe(spectrum), scale)]


def stability_panels(spectrum: Result) -> list[Panel]:
    details, panels = spectrum.method.details, []
    for k, energy in enumerate(details["stability_energy"]):
        row = int(np.argmin(np.abs(spectrum.energy - energy)))
        rho, total = spectrum.rho[row], spectrum.total[row]
        scans, chosen = details["stability_curve"][..., k], details["stability_points"][..., k]
        ends = np.array([scans[:, 0].min(), scans[:, 0].max()])
        curves = [Curve("result, total error", ends, np.full(2, rho), total, "band", "0.4")]
        for j, alpha in enumerate(details["stability_alpha"]):
            d, values, errors = scans[j]
            label = rf"$\alpha$ = {alpha:g}"
            curves.append(Curve(label, d, values, errors, "points", f"C{j}", "os^D"[j]))
        d, values, errors = chosen
        curves += [
            Curve(r"$g_*$", d[0], values[0], errors[0], "star", "k", "*"),
            Curve(r"$g_{**}$", d[1], values[1], errors[1], "star", "w", "D"),
        ]
        reach = 2.5 * max(total, errors[1], abs(values[1] - rho))
        title = rf"$aE_*$ = {energy:.3g}, {describe(spectrum, recipe=False)}"
        ylim = limits([rho - reach, rho + reach])
        panels.append(
            Panel(r"$d(g)=\sqrt{A/A_0}$", DENSITY, curves, title, "log", ylim=ylim, energy=energy)
        )
    return panels


def likelihood_panels(spectrum: Result) -> list[Panel]:
    variance, curve = (
        spectrum.method.details[f"likelihood_{key}"] for key in ("variance", "curve")
    )
    curves = [
        Curve("likelihood", variance, curve),
        Curve("maximum", variance[len(variance) // 2], 0.0, None, "star", "w", "*"),
    ]
    xlabel, ylabel = "prior variance $v$ [lattice units]", r"$-\ln(L/L_\mathrm{max})$"
    return [Panel(xlabel, ylabel, curves, "bayes", "log", ylim=(-1, 20))]


def posterior_panels(spectrum: Result) -> list[Panel]:
    """Does the fit describe the correlator, and where do the data decide the result?"""
    details, (xlabel, x) = spectrum.method.details, energy_axis(spectrum)
    t, (pulls, spread, whitened) = details["fit_times"], details["fit_pulls"]
    fit = [
        Curve("spread of the fits", t, 0 * t, spread, "band", "C2"),
        Curve("data", t, pulls, np.ones(len(t)), "points", "k"),
    ]
    decorrelated = [
        Curve("", t, 0 * t, 2, "band", "0.7"),
        Curve("data", t, whitened, None, "points", "k"),
    ]
    order, hatched = np.argsort(x), hatchings(spectrum)
    assert spectrum.method.intervals is not None
    low, high, lowest, highest = spectrum.method.intervals[:, order]
    density = [
        Curve("95% interval", x[order], (lowest + highest) / 2, (highest - lowest) / 2, "band"),
        Curve("68% interval", x[order], (low + high) / 2, (high - low) / 2, "dark band"),
        *(
            Curve("single draws", x[order], draw[order], kind="dotted", colour="0.25")
            for draw in details["posterior_draws"]
        ),
    ]
    size = details["posterior_size"][order] + 1e-300
    shares = [
        Curve("stat: noise of the data", x[order], spectrum.stat[order] / size, colour="C4"),
        Curve("syst: left to the prior", x[order], spectrum.syst[order] / size, colour="C3"),
        Curve(
            "limit for hatching", x[order], np.full(len(x), UNRESOLVED), kind="dashed", colour="C3"
        ),
    ]
    title = describe(spectrum, recipe=False)
    chi2 = rf"$\chi^2$ = {whitened @ whitened:.1f} for {len(t)} slices"
    chi2 += f", $p$ = {chdtrc(len(t), whitened @ whitened):.2g}"
    return [
        Panel(TIME, "(data − fit)/error", fit, "correlated, so they may all lie to one side"),
        Panel(TIME, "decorrelated residual", decorrelated, chi2),
        Panel(xlabel, DENSITY, density, title, ylim=density_limits([spectrum]), marked=hatched),
        Panel(xlabel, r"error/size of $\hat\rho$", shares, title, yscale="log", marked=hatched),
    ]


# Each figure's name, the detail that marks a result as having it, and its panels.
_FIGURES: dict[str, tuple[str, Callable[[Result], list[Panel]]]] = {
    "tradeoff": ("w_curve", w_panels),
    "stability": ("stability_curve", stability_panels),
    "likelihood": ("likelihood_curve", likelihood_panels),
    "calibration": ("fit_pulls", posterior_panels),
}


def tradeoff_chart(spectra: list[Result], name: str) -> Chart | None:
    detail, panels_of = _FIGURES[name]
    having = [spectrum for spectrum in spectra if detail in spectrum.method.details]
    # The likelihood and the fit do not depend on the width.
    having = having[:1] if name in ("likelihood", "calibration") else having
    panels = [panel for spectrum in having for panel in panels_of(spectrum)]
    return grid(panels, 4 if len(panels) > 8 else 2) if panels else None
