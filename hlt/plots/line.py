"""Label a figure for a Green's function on the whole line, which has no lattice spacing."""

from dataclasses import replace

from hlt.plots.chart import MODE, TIME, Chart, Panel

_NOTATION = {
    " [lattice units]": "",
    r"a\sigma": r"\sigma",
    "aE": r"\omega",
    "E_*": r"\omega_*",
    ",E)": r",\omega)",
    "$E^": r"$\omega^",
    TIME: MODE,
    " slices": " modes",
}


def _translate(text: str) -> str:
    for on_lattice, on_line in _NOTATION.items():
        text = text.replace(on_lattice, on_line)
    return text


def relabel_panel(panel: Panel) -> Panel:
    """Return the panel with ω in place of aE, and with modes in place of time slices."""
    texts = {key: _translate(getattr(panel, key)) for key in ("xlabel", "ylabel", "title")}
    curves = [replace(curve, label=_translate(curve.label)) for curve in panel.curves]
    return replace(panel, curves=curves, **texts)  # type: ignore[arg-type]


def relabel_chart(chart: Chart) -> Chart:
    """Return the chart with all its panels relabelled."""
    return replace(chart, panels=list(map(relabel_panel, chart.panels)))
