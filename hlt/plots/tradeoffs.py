"""Figures that show how each recipe chose λ."""

from collections.abc import Callable

import numpy as np

from hlt.analysis.spectrum import Spectrum
from hlt.plots.chart import DENSITY, Chart, Curve, Panel, grid, limits
from hlt.plots.spectra import describe


def w_panels(spectrum: Spectrum) -> list[Panel]:
    """W(λ) over its maximum, so that several energies share one scale."""
    details = spectrum.details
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


def stability_panels(spectrum: Spectrum) -> list[Panel]:
    details, panels = spectrum.details, []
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
        panels.append(Panel(r"$d(g)=\sqrt{A/A_0}$", DENSITY, curves, title, "log", ylim=ylim))
    return panels


def likelihood_panels(spectrum: Spectrum) -> list[Panel]:
    variance, curve = (spectrum.details[f"likelihood_{key}"] for key in ("variance", "curve"))
    curves = [
        Curve("likelihood", variance, curve),
        Curve("maximum", variance[len(variance) // 2], 0.0, None, "star", "w", "*"),
    ]
    xlabel, ylabel = "prior variance $v$ [lattice units]", r"$-\ln(L/L_\mathrm{max})$"
    return [Panel(xlabel, ylabel, curves, "bayes", "log", ylim=(-1, 20))]


def calibration_panels(spectrum: Spectrum) -> list[Panel]:
    details, panels = spectrum.details, []
    tradeoff = details["calibration_tradeoff"]
    for k, energy in enumerate(details["calibration_energy"]):
        stat, syst, total = details["calibration_curve"][..., k]
        used = spectrum.lambda_[np.argmin(np.abs(spectrum.energy - energy))]
        best = int(np.argmin(np.abs(tradeoff / (1 + tradeoff) - used)))
        near = slice(max(best - 20, 0), best + 21)
        curves = [
            Curve("statistical error", tradeoff[near], stat[near], kind="dashed", colour="C4"),
            Curve(
                "uncertainty of the bias", tradeoff[near], syst[near], kind="dotted", colour="C2"
            ),
            Curve("total", tradeoff[near], total[near]),
            Curve("chosen", tradeoff[best], total[best], None, "star", "w", "*"),
        ]
        title = rf"$aE_*$ = {energy:.3g}, {describe(spectrum, recipe=False)}"
        ylim = (total[best] / 30, total[best] * 30) if total[best] > 0 else None
        xlabel = r"$\lambda/(1-\lambda)$"
        panels.append(
            Panel(xlabel, "error [lattice units]", curves, title, "log", "log", ylim=ylim)
        )
    return panels


# Each figure's name, the detail that marks a result as having it, and its panels.
_FIGURES: dict[str, tuple[str, Callable[[Spectrum], list[Panel]]]] = {
    "tradeoff": ("w_curve", w_panels),
    "stability": ("stability_curve", stability_panels),
    "likelihood": ("likelihood_curve", likelihood_panels),
    "calibration": ("calibration_curve", calibration_panels),
}


def tradeoff_charts(spectra: list[Spectrum]) -> dict[str, Chart | None]:
    charts: dict[str, Chart | None] = {}
    for name, (detail, panels_of) in _FIGURES.items():
        having = [spectrum for spectrum in spectra if detail in spectrum.details]
        # The likelihood does not depend on the width, and the bias has the same shape for all.
        having = having[:1] if name in ("likelihood", "calibration") else having
        panels = [panel for spectrum in having for panel in panels_of(spectrum)]
        charts[name] = grid(panels, 4 if len(panels) > 8 else 2) if panels else None
    return charts
