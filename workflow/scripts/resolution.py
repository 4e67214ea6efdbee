"""Find the smallest widths, into resolution.csv and resolution.h5."""

from dataclasses import asdict

from hlt.config.settings import CorrelatorSettings
from hlt.pipeline import Run
from hlt.runner.script import Task, run_step
from hlt.storage.files import write_columns
from hlt.storage.records import Provenance


def publish(task: Task[CorrelatorSettings], run: Run, provenance: Provenance) -> None:
    write_columns(task.folder / "resolution.csv", list(map(asdict, run["resolution"])))


if __name__ == "__main__":
    run_step("resolution", publish)
