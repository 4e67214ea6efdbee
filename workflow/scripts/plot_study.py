"""Draw the closure test, the resolution, the levels or the integrals, whichever is the input."""

from hlt.config.settings import FigureSettings
from hlt.plots.gallery import save_charts
from hlt.plots.integrals import integrals_chart
from hlt.plots.levels import levels_chart
from hlt.plots.line import relabel_chart
from hlt.plots.studies import closure_chart, resolution_chart
from hlt.runner.script import Task, run_script


def main(task: Task[FigureSettings]) -> None:
    correlator = task.read("ingest")
    if trials := task.read("closure"):
        chart = relabel_chart(closure_chart(trials)) if correlator.line else closure_chart(trials)
        charts, label = {"closure": chart}, "synthetic spectra with its noise"
    elif levels := task.read("levels"):
        charts, label = {"levels": levels_chart(levels)}, correlator.label
    elif integrals := task.read("integrals"):
        charts, label = {"integrals": integrals_chart(integrals)}, correlator.label
    else:
        charts, label = (
            {"resolution": resolution_chart(task.read("resolution"))},
            correlator.label,
        )
    save_charts(charts, task.folder / "figures", task.folder.name, label, task.settings)


if __name__ == "__main__":
    run_script(main, FigureSettings.parse)
