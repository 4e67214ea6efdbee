"""Compare ensembles, into comparison.csv. The inputs start with the members' files."""

import json
from pathlib import Path

from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.config.comparisons import parse_comparison
from hlt.publishing.outputs import remove_result, write_tables, write_warnings
from hlt.runner.script import Task, run_script
from hlt.storage.files import write_columns
from hlt.storage.products import read_product, write_product
from hlt.storage.tables import comparison_columns


def main(task: Task[Kind]) -> None:
    comparison, folder = task.settings, task.folder
    folders = list(dict.fromkeys(path.parent for path in task.inputs))[: len(comparison.members)]
    members = list(map(Member.read, folders))
    streams = {
        (name, is_declared): {
            Path(own).name: read_product(Path(own, "correlator.h5")) for own in mates
        }
        for name, is_declared, mates in json.loads(task.extra[0])
    }
    found = comparison.compare(folder.name, members, streams)
    if found.spectra:
        write_product(folder / "spectrum.h5", found.spectra, found.provenance)
        write_tables(folder, found.name, found.spectra, found.provenance)
    else:
        remove_result(folder)
    if found.data:
        # For a later comparison to pair it with others on these configurations.
        write_product(folder / "correlator.h5", found.data.correlator, found.provenance)
        write_product(folder / "mass.json", found.data.ground, found.provenance)
    write_warnings(folder, found.provenance)
    shown = [found] if found.spectra else comparison.select(members)
    rows = [comparison_columns(own.name, result) for own in shown for result in own.spectra]
    write_columns(folder / "comparison.csv", rows)


if __name__ == "__main__":
    run_script(main, parse_comparison)
