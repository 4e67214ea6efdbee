"""Compare ensembles, into comparison.csv."""

import json
from dataclasses import replace

from hlt.comparing.compare import compare, provenance_of, table
from hlt.comparing.difference import subtract
from hlt.comparing.matching import read_members, select
from hlt.comparing.pairing import paired
from hlt.config.comparisons import Comparison
from hlt.correlator.record import Correlator
from hlt.fitting.ground_state import GroundState
from hlt.publishing.outputs import remove_result, write_result, write_warnings
from hlt.runner.script import Step, run_step
from hlt.storage.files import write_columns
from hlt.storage.records import read_json_record, read_records, write_records


def main(step: Step[Comparison]) -> None:
    comparison, root = step.settings, step.folder.parent.parent
    folders = list(dict.fromkeys(path.parent for path in step.inputs))[: len(comparison.members)]
    members = select(read_members(folders), comparison)
    members = paired(members, root, json.loads(step.extra[0]))
    subtracted = folders if comparison.kind == "difference" else []
    correlators = [read_records(folder / "correlator.h5", Correlator)[0] for folder in subtracted]
    grounds = [read_json_record(folder / "mass.json", GroundState)[0] for folder in subtracted]

    results = compare(comparison, members, correlators, grounds)
    provenance = provenance_of(comparison, members, step.warnings)
    if results:
        results = [replace(result, warnings=step.warnings) for result in results]
        write_result(step.folder, step.name, results, provenance)
    else:
        remove_result(step.folder)
    if correlators:
        # For a later comparison to pair it with others on these configurations.
        write_records(step.folder / "correlator.h5", [subtract(*correlators)], provenance)
    write_warnings(step.folder, provenance)
    rows = [table(step.name, result) for result in results]
    rows = rows or [table(member.name, item) for member in members for item in member.spectra]
    write_columns(step.folder / "comparison.csv", rows)


if __name__ == "__main__":
    run_step(main, Comparison)
