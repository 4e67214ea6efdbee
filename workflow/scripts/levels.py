"""Find the energy levels, into levels.csv, levels.tex and levels.h5."""

from hlt.config.settings import CorrelatorSettings
from hlt.pipeline import Run
from hlt.publishing.levels import write_levels
from hlt.runner.script import Task, run_step
from hlt.storage.records import Provenance


def publish(task: Task[CorrelatorSettings], run: Run, provenance: Provenance) -> None:
    write_levels(task.folder, task.folder.name, run["ingest"].label, run["levels"], task.settings)


if __name__ == "__main__":
    run_step("levels", publish)
