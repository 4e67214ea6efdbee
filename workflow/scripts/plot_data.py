"""Draw the correlator, its effective mass and its autocorrelation."""

from hlt.analysis.ground_state import GroundState
from hlt.cli.step import Step, run_step
from hlt.config.settings import FigureSettings
from hlt.plots.data import autocorrelation_chart, correlator_chart, effective_mass_chart
from hlt.plots.gallery import save_charts
from hlt.statistics.correlator import Correlator


def main(step: Step[FigureSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    (ground,) = step.read("mass.json", GroundState)
    charts = {
        "autocorrelation": autocorrelation_chart(correlator),
        "correlator": correlator_chart(correlator),
        "effective_mass": effective_mass_chart(ground),
    }
    save_charts(charts, step.folder / "figures", step.name, correlator.label, step.settings)


if __name__ == "__main__":
    run_step(main, FigureSettings)
