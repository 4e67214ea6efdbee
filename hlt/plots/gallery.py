"""Find each figure of an ensemble by its name, and save figures whole and panel by panel."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from matplotlib.mathtext import MathTextParser

from hlt.config.settings import FigureSettings
from hlt.config.values import Journal
from hlt.correlator.record import Correlator
from hlt.errors import HltError
from hlt.figure_names import IN_PANELS
from hlt.fitting.ground_state import GroundState
from hlt.plots.budget import budget_chart, variations_chart
from hlt.plots.chart import Chart, Panel, escape_dollars
from hlt.plots.data import autocorrelation_chart, correlator_chart, effective_mass_chart
from hlt.plots.line import relabel_chart
from hlt.plots.saving import save
from hlt.plots.smearing import smearing_chart
from hlt.plots.spectra import recipes_chart, spectrum_chart
from hlt.plots.tradeoffs import tradeoff_chart
from hlt.results.record import Result

_ENERGY_AXES = (r"$aE_*$", r"$E_*$ [MeV]", r"$\omega_*$")
_DENSITIES = (r"$\hat\rho", r"$\rho(")
_CHARTS_OF_RESULTS: dict[str, Callable[[list[Result]], Chart | None]] = {
    "spectrum": spectrum_chart,
    "budget": budget_chart,
    "variations": variations_chart,
    "recipes": recipes_chart,
    "smearing": smearing_chart,
}


def data_chart(name: str, correlator: Correlator, ground: GroundState) -> Chart | None:
    """Return the named figure of the input data, or None if it does not apply."""
    if name == "effective_mass":
        return None if correlator.line else effective_mass_chart(ground)
    return (correlator_chart if name == "correlator" else autocorrelation_chart)(correlator)


def result_chart(name: str, spectra: list[Result]) -> Chart | None:
    """Return the named figure of these results, or None if it does not apply."""
    draw = _CHARTS_OF_RESULTS.get(name)
    chart = draw(spectra) if draw else tradeoff_chart(spectra, name)
    return relabel_chart(chart) if chart and spectra[0].is_on_line else chart


def require_charts(charts: Mapping[str, Chart | None], asked_for: list[str]) -> None:
    """Raise an error if a figure that the user asked for does not apply."""
    for name in asked_for:
        if charts[name] is None:
            raise HltError(f"The figure `{name}` does not apply to these data and recipes.")


def save_charts(
    charts: Mapping[str, Chart | None],
    folder: Path,
    name: str,
    label: str,
    settings: FigureSettings,
) -> None:
    """Save the charts under the ensemble's title, and their single panels if a journal is set.

    A chart that is None does not apply to these results.
    """
    title = escape_dollars(settings.title or name) + (f" ({label})" if label else "")
    whole = {folder / stem: replace(chart, title=title) for stem, chart in charts.items() if chart}
    save(whole, settings.style)
    if journal := settings.journal or (Journal() if settings.style == "paper" else None):
        panels = {
            folder / "panels" / f"{stem}-{number}": single
            for stem, chart in charts.items()
            if chart and stem in IN_PANELS
            for number, single in enumerate(single_panels(chart, journal, label), 1)
        }
        save(panels, settings.style, is_narrow=True)


def single_panels(chart: Chart, journal: Journal, label: str) -> list[Chart]:
    """Return each panel of a chart as a chart, at the width of the journal's column.

    They keep the panel's title and lose the chart's, except for the `label` of synthetic data.
    """
    for key in ("xlabel", "ylabel"):
        try:
            MathTextParser("path").parse(getattr(journal, key) or "x")
        except ValueError as error:
            reason = str(error).strip().splitlines()[-1]
            raise HltError(
                f"`journal.{key}` has mathematics that cannot be drawn: {reason}"
            ) from None
    width, panels = journal.width / 2.54, [_relabel(panel, journal) for panel in chart.panels]
    titles = [", ".join(filter(None, [panel.title, label])) for panel in panels]
    return [
        Chart([replace(panel, title=title)], size=(width, 0.68 * width))
        for panel, title in zip(panels, titles, strict=True)
    ]


def _relabel(panel: Panel, journal: Journal) -> Panel:
    """Return the panel with the journal's labels and ranges on its axes of energy and density."""
    is_density = panel.ylabel.startswith(_DENSITIES)
    if panel.xlabel in _ENERGY_AXES:
        panel = replace(
            panel,
            xlabel=journal.xlabel or panel.xlabel,
            xlim=journal.xlim or panel.xlim,
            ylim=(is_density and journal.ylim) or panel.ylim,
        )
    return replace(panel, ylabel=(is_density and journal.ylabel) or panel.ylabel)
