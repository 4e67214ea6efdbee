"""Draw the correlator, its effective mass and its autocorrelation."""

from hlt.config.settings import FigureSettings
from hlt.correlator.record import Correlator
from hlt.figure_names import figures_of
from hlt.fitting.ground_state import GroundState
from hlt.plots.gallery import data_chart, require_charts, save_charts
from hlt.runner.script import Step, run_step


def main(step: Step[FigureSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    (ground,) = step.read("mass.json", GroundState)
    charts = {
        name: data_chart(name, correlator, ground) for name in step.extra or figures_of("mass")
    }
    require_charts(charts, step.extra)
    save_charts(charts, step.folder / "figures", step.name, correlator.label, step.settings)


if __name__ == "__main__":
    run_step(main, FigureSettings)
