"""Run the closure test, into closure.csv and closure.h5."""

from hlt.config.settings import CorrelatorSettings
from hlt.pipeline import Run
from hlt.runner.script import Task, run_step
from hlt.storage.files import write_columns
from hlt.storage.records import Provenance


def publish(task: Task[CorrelatorSettings], run: Run, provenance: Provenance) -> None:
    write_columns(
        task.folder / "closure.csv", [row for own in run["closure"] for row in own.table()]
    )


if __name__ == "__main__":
    run_step("closure", publish)
