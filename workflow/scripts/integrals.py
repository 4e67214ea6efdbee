"""Take the integrals, into integrals.csv and its companions."""

from hlt.config.settings import CorrelatorSettings
from hlt.pipeline import Run
from hlt.publishing.integrals import write_integrals
from hlt.runner.script import Task, run_step
from hlt.storage.records import Provenance


def publish(task: Task[CorrelatorSettings], run: Run, provenance: Provenance) -> None:
    write_integrals(task.folder, run["integrals"])


if __name__ == "__main__":
    run_step("integrals", publish)
