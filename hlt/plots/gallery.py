"""Save a step's figures under the ensemble's title."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from hlt.config.settings import FigureSettings
from hlt.plots.chart import Chart, as_text
from hlt.plots.drawing import save


def save_charts(
    charts: Mapping[str, Chart | None],
    folder: Path,
    name: str,
    label: str,
    settings: FigureSettings,
) -> None:
    """A chart that is None no longer applies, and its files from earlier settings are removed."""
    title = as_text(settings.title or name) + (f" ({label})" if label else "")
    for stem, chart in charts.items():
        if chart is not None:
            save(replace(chart, title=title), folder / stem, settings.style)
            continue
        for suffix in ("png", "pdf", "csv"):
            (folder / f"{stem}.{suffix}").unlink(missing_ok=True)
