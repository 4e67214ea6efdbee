"""Draw the paper's figures, and check its claims."""

from hlt.config.settings import FigureSettings
from hlt.paper.claims import write_claims
from hlt.paper.figures import FIGURES
from hlt.paper.results import Results
from hlt.plots.saving import save
from hlt.runner.script import Task, run_script
from hlt.storage.stamps import RESULTS


def main(task: Task[FigureSettings]) -> None:
    results = Results(RESULTS)
    for number, chart in enumerate(FIGURES, 1):
        save({task.folder / f"figure{number:02d}": chart(results)}, task.settings.style)
    write_claims(task.folder, results)


if __name__ == "__main__":
    run_script(main, FigureSettings.parse)
