"""Combine the errors, add the bounds and the cross-checks, into spectrum.csv and its companions."""

from hlt.config.settings import CorrelatorSettings
from hlt.pipeline import Run
from hlt.publishing.outputs import keep_last, write_tables, write_warnings
from hlt.publishing.variations import write_variations
from hlt.runner.script import Task, run_step
from hlt.storage.files import write_columns
from hlt.storage.records import Provenance
from hlt.storage.tables import spectrum_columns


def publish(task: Task[CorrelatorSettings], run: Run, provenance: Provenance) -> None:
    write_tables(task.folder, task.folder.name, run["combine"], provenance)
    write_warnings(task.folder, provenance)
    write_columns(task.folder / "spectrum.csv", spectrum_columns(run["combine"]))
    write_variations(task.folder, run["combine"], task.settings.variations)
    keep_last(task.folder)


if __name__ == "__main__":
    run_step("combine", publish)
