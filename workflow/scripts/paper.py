"""Draw the paper's figures, and check its claims."""

from hlt.config.settings import FigureSettings
from hlt.paper.claims import write_claims
from hlt.paper.figures import FIGURES
from hlt.paper.results import Results
from hlt.plots.saving import save
from hlt.runner.script import Step, run_step


def main(step: Step[FigureSettings]) -> None:
    results = Results(step.folder.parent)
    for number, chart in enumerate(FIGURES, 1):
        save(chart(results), step.folder / f"figure{number:02d}", step.settings.style)
    write_claims(step.folder, results)


if __name__ == "__main__":
    run_step(main, FigureSettings)
