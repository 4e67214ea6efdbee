"""Choose λ for each recipe, width and energy, into tradeoff.h5."""

from hlt.analysis.steps import choose_tradeoffs
from hlt.config.settings import TradeoffSettings
from hlt.recipes.contract import Tradeoff
from hlt.runner.script import Step, run_step


def main(step: Step[TradeoffSettings]) -> None:
    jobs, ground = step.jobs(step.settings)
    step.write("tradeoff.h5", choose_tradeoffs(jobs, ground, step.settings), Tradeoff.KIND)


if __name__ == "__main__":
    run_step(main, TradeoffSettings)
