"""Draw the density, the smearing functions, and how each recipe chose λ."""

from hlt.cli.step import Step, run_step
from hlt.config.settings import FigureSettings
from hlt.plots.gallery import save_charts
from hlt.plots.spectra import recipes_chart, smearing_chart, spectrum_chart
from hlt.plots.tradeoffs import tradeoff_charts


def main(step: Step[FigureSettings]) -> None:
    spectra = step.results("spectrum.h5")
    charts = tradeoff_charts(spectra) | {
        "recipes": recipes_chart(spectra),
        "smearing": smearing_chart(spectra),
        "spectrum": spectrum_chart(spectra),
    }
    save_charts(charts, step.folder / "figures", step.name, spectra[0].label, step.settings)


if __name__ == "__main__":
    run_step(main, FigureSettings)
