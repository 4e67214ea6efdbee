"""Figures of the optional steps: the closure test and the scan of the resolution."""

import numpy as np

from hlt.plots.chart import ENERGY, Chart, Curve, Panel
from hlt.plots.spectra import label_width
from hlt.studies.closure import Trials
from hlt.studies.resolution import Scan
from hlt.widths import identify_width

_SMALLEST = r"smallest $a\sigma$"


def closure_chart(trials: list[Trials]) -> Chart:
    """Return a row for each width: the pulls, the coverage at each energy, and the errors' size."""
    edges, panels = np.linspace(-5, 5, 26), []
    for key in dict.fromkeys(identify_width(trial.sigma) for trial in trials):
        group = [trial for trial in trials if identify_width(trial.sigma) == key]
        x, energy = np.linspace(-5, 5, 101), group[0].energy
        normal = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        pulls = [Curve("what honest errors give", x, normal, kind="dashed", colour="k")]
        coverage = [Curve(pulls[0].label, energy[[0, -1]], [0.683] * 2, kind="dashed", colour="k")]
        widths: list[Curve] = []
        for k, trial in enumerate(group):
            given = ~np.isnan(trial.pulls)
            if not given.any():
                continue
            density, _ = np.histogram(np.clip(trial.pulls[given], -4.99, 4.99), edges, density=True)
            share = (np.abs(trial.pulls) <= 1).sum(axis=0) / np.maximum(given.sum(axis=0), 1)
            width = np.nanmedian(np.where(given.any(axis=0), trial.total, np.inf), axis=0)
            colour, centres = f"C{k}", (edges[1:] + edges[:-1]) / 2
            pulls.append(Curve(trial.recipe, centres, density, kind="steps", colour=colour))
            for curves, values in ((coverage, share), (widths, width)):
                curves.append(Curve("", energy, values, colour=colour))
                curves.append(
                    Curve(trial.recipe, energy, values, None, "points", colour, "osD^v"[k])
                )
        title = label_width(group[0].sigma, group[0].sigma_rule)
        panels += [
            Panel("pull (the end bins hold all beyond)", "density", pulls, title),
            Panel(ENERGY, r"share within 1$\sigma$", coverage, title, ylim=(-0.03, 1.03)),
            Panel(
                ENERGY,
                "median error [lattice units]",
                widths,
                title,
                yscale="log" if widths else "linear",
            ),
        ]
    return Chart(panels, 3, size=(3.3, 3.0))


def resolution_chart(scans: list[Scan]) -> Chart:
    """Return the smallest σ against the last slice, or against E⋆ if that has more points."""
    title = rf"$\delta(E_*,E_*)$ = {scans[0].delta:g}, {scans[0].recipe} recipe"
    if len(scans) > len(scans[0].energy):
        t_max = np.array([scan.last_slice - 1 for scan in scans])
        table = np.array([scan.sigma for scan in scans]).T
        series = [
            (rf"$aE_*$ = {energy:.3g}", t_max, row)
            for energy, row in zip(scans[0].energy, table, strict=True)
        ]
        xlabel = r"$t_\mathrm{max}/a$ (the last slice, less 1)"
    else:
        series = [(f"slices up to {scan.last_slice}", scan.energy, scan.sigma) for scan in scans]
        xlabel = ENERGY
    curves = []
    for k, (label, x, y) in enumerate(series):
        colour = f"C{k % 7}"
        curves += [
            Curve("", x, y, colour=colour),
            Curve(label, x, y, None, "points", colour, "osD^v<>"[k % 7]),
        ]
    return Chart([Panel(xlabel, _SMALLEST, curves, title)])
