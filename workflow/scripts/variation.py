"""Analyse the ensemble with one variation of its settings, into variations/<name>.h5."""

from dataclasses import replace
from functools import partial

from hlt.config.settings import CorrelatorSettings
from hlt.correlator.given import read_given
from hlt.pipeline import STEPS, lineage
from hlt.results.variations import Shift
from hlt.runner.script import Task, run_from_files, run_script
from hlt.storage.products import write_product
from hlt.storage.records import read_provenance


def main(task: Task[CorrelatorSettings]) -> None:
    (name,) = task.settings.variations
    run = run_from_files(task, [step for step in lineage("reconstruct") if STEPS[step].output])
    steps = ["reconstruct", *["integrals"] * bool(task.settings.integrals)]
    shifts: list[Shift] = run.vary(
        name, lambda own: partial(read_given, own, task.downloads), steps
    )
    provenance = replace(read_provenance(task.inputs[-1]), settings=task.settings.recorded())
    path = task.folder / "variations" / f"{name}.h5"
    write_product(path, shifts, replace(provenance, warnings=run.warnings), kind="variation")


if __name__ == "__main__":
    run_script(main, CorrelatorSettings.parse)
