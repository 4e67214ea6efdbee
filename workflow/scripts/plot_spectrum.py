"""Draw the density, the smearing functions, and how each recipe chose λ."""

from hlt.config.settings import FigureSettings
from hlt.figure_names import figures_of
from hlt.plots.gallery import require_charts, result_chart, save_charts
from hlt.plots.levels import with_levels
from hlt.runner.script import Step, run_step
from hlt.studies.levels import Levels


def main(step: Step[FigureSettings]) -> None:
    spectra = step.results("spectrum.h5")
    charts = {name: result_chart(name, spectra) for name in step.extra or figures_of("combine")}
    require_charts(charts, step.extra)
    if (density := charts.get("spectrum")) and (levels := step.read("levels.h5", Levels)):
        charts["spectrum"] = with_levels(density, spectra[0], levels[0])
    save_charts(charts, step.folder / "figures", step.name, spectra[0].label, step.settings)


if __name__ == "__main__":
    run_step(main, FigureSettings)
