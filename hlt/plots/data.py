"""Figures of the input: the correlator, its effective mass and its autocorrelation."""

import math

import numpy as np

from hlt.correlator.line import Line
from hlt.correlator.record import Correlator
from hlt.fitting.ground_state import GroundState
from hlt.montecarlo.samples import Samples
from hlt.plots.chart import MODE, TIME, Chart, Curve, Panel, find_range

_SHOWN_POINTS = 200


def correlator_chart(correlator: Correlator) -> Chart:
    """Return |C(t)| on a logarithmic scale, and beside it its relative error if it has one."""
    if correlator.line:
        return _green_function_chart(correlator, correlator.line)
    t, error = correlator.times, correlator.element.error
    mean = correlator.element.mean * correlator.is_defined
    curves = [
        Curve(label, t[sign], np.abs(mean[sign]), error[sign], "points", colour, marker)
        for label, sign, colour, marker in (
            ("$C(t)$", mean > 0, "C0", "o"),
            ("$-C(t)$, where it is negative", mean < 0, "C1", "s"),
        )
        if sign.any()
    ]
    panels = [Panel(TIME, "$|C(t)|$ [lattice units]", curves, yscale="log" if curves else "linear")]
    if (shown := (error > 0) & (mean != 0)).any():
        noise = Curve("$C(t)$", t[shown], error[shown] / np.abs(mean[shown]), kind="points")
        panels.append(Panel(TIME, "relative error of the mean", [noise], yscale="log"))
    return Chart(panels, len(panels), size=(4.1, 3.2))


def _green_function_chart(correlator: Correlator, line: Line) -> Chart:
    """Return G at some of its points, and beside it how far each mode stands out from its noise."""
    places, step = line.points.places, len(line.points.places) // _SHOWN_POINTS + 1
    names = ["Re $G$", "Im $G$"] if line.points.is_matsubara else [r"$G(\tau)$"]
    parts = zip(names, *(np.split(x, len(names)) for x in (line.mean, line.error)), strict=True)
    curves = [
        Curve(name, places[::step], mean[::step], error[::step], "points", f"C{k}")
        for k, (name, mean, error) in enumerate(parts)
    ]
    data, modes = correlator.element, correlator.times
    signal = [
        Curve("modes", modes, np.abs(data.mean) / data.error, kind="points"),
        Curve("noise", modes[[0, -1]], [1, 1], kind="dotted", colour="k"),
    ]
    panels = [
        Panel(r"$\omega_n$" if line.points.is_matsubara else r"$\tau$", "$G$", curves),
        Panel(MODE, "size over error", signal, yscale="log"),
    ]
    return Chart(panels, 2, size=(4.1, 3.2))


def effective_mass_panel(ground: GroundState) -> Panel:
    """Return the panel of the effective mass, with the fitted ground state and E₀."""
    t = ground.effective_times + ground.effective_step / 2
    mass, error, used = (
        ground.effective_mass,
        ground.effective_error,
        t < (ground.last_slice or 1e9),
    )
    ends = np.array([t.min(initial=0.5) - 0.5, t.max(initial=1.5) + 0.5])
    curves = [Curve("effective mass", t[used], mass[used], error[used], "points")]
    if not used.all():
        curves.append(
            Curve("after the chosen slices", t[~used], mass[~used], error[~used], "points", "0.65")
        )
    precise = mass[used & (error < 0.2 * mass)]
    ylim, title = find_range(precise, ground.e0), "no plateau was found"
    if ground.mass is not None and ground.window:
        level = np.full(2, ground.mass)
        name = "lowest level of the matrix" if ground.from_matrix else "ground state"
        curves += [
            Curve(
                ("plateau" if ground.is_plateau else name) + ", over its best window",
                ground.window,
                level,
                ground.error,
                "band",
                "C1",
            ),
            Curve("", ground.window, level, colour="C1"),
            Curve("", ends, level, kind="dotted", colour="C1"),
        ]
        ylim = find_range(precise[precise < 1.6 * ground.mass], ground.e0, ground.mass)
        decimals = max(1 - math.floor(math.log10(ground.error)), 0) if ground.error else 5
        title = f"{ground.mass:.{decimals}f} ± {ground.error:.{decimals}f}"
        title = f"plateau at {title}, weight below" if ground.is_plateau else f"$am_0$ = {title}"
    curves.append(Curve("$E_0$", ends, np.full(2, ground.e0), kind="dashed", colour="C2"))
    return Panel(TIME, r"$am_\mathrm{eff}$", curves, title, ylim=ylim)


def effective_mass_chart(ground: GroundState) -> Chart:
    """Return the effective mass down to E₀, and beside it the plateau at the scale of its
    errors."""
    whole = effective_mass_panel(ground)
    if not (ground.mass and ground.error and ground.window):
        return Chart([whole])
    inside = (ground.effective_times >= ground.window[0]) & (
        ground.effective_times < ground.window[1]
    )
    reach = 5 * max(float(np.median(ground.effective_error[inside])), ground.error)
    ylim = ground.mass - reach, ground.mass + reach
    return Chart(
        [whole, Panel(TIME, whole.ylabel, whole.curves, "close up", ylim=ylim)], 2, size=(4.1, 3.2)
    )


def autocorrelation_chart(correlator: Correlator) -> Chart | None:
    """Return the integrated autocorrelation time of each slice, if it was measured."""
    if not isinstance(data := correlator.element, Samples) or data.chain.tau is None:
        return None
    ends, planned = correlator.times[[0, -1]], data.chain.slowest
    curves = [
        Curve("before binning", correlator.times, data.chain.tau, data.chain.tau_error, "points"),
        Curve("independent measurements", ends, [0.5, 0.5], kind="dotted", colour="k"),
    ]
    if planned > 0.5:
        curves.append(
            Curve("used to judge the bins", ends, [planned] * 2, kind="dashed", colour="C1")
        )
    title = f"bins of {data.configurations.bin}, which leave {data.count} measurements"
    title += ", with errors corrected" * data.is_inflated
    return Chart(
        [
            Panel(
                MODE if correlator.line else TIME,
                r"$\tau_\mathrm{int}$ [measurements]",
                curves,
                title,
            )
        ]
    )
