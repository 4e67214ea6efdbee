"""Draw the closure test, the scan of the resolution or the levels, whichever is the input."""

from hlt.config.settings import FigureSettings
from hlt.correlator.record import Correlator
from hlt.plots.gallery import save_charts
from hlt.plots.levels import levels_chart
from hlt.plots.studies import closure_chart, resolution_chart
from hlt.runner.script import Step, run_step
from hlt.studies.closure import Trials
from hlt.studies.levels import Levels
from hlt.studies.resolution import Scan


def main(step: Step[FigureSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    if trials := step.read("closure.h5", Trials):
        charts, label = {"closure": closure_chart(trials)}, "synthetic spectra with its noise"
    elif levels := step.read("levels.h5", Levels):
        charts, label = {"levels": levels_chart(levels[0])}, correlator.label
    else:
        charts, label = (
            {"resolution": resolution_chart(step.read("resolution.h5", Scan))},
            correlator.label,
        )
    save_charts(charts, step.folder / "figures", step.name, label, step.settings)


if __name__ == "__main__":
    run_step(main, FigureSettings)
