"""Run the closure test, into closure.csv and closure.h5."""

from hlt.config.settings import ClosureSettings
from hlt.runner.script import Step, run_step
from hlt.storage.tables import write_closure_table
from hlt.studies.closure import run_closure


def main(step: Step[ClosureSettings]) -> None:
    trials = run_closure(*step.jobs(step.settings), step.settings, threads=int(step.extra[0]))
    step.write("closure.h5", trials)
    write_closure_table(step.folder / "closure.csv", trials)


if __name__ == "__main__":
    run_step(main, ClosureSettings)
