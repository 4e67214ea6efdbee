"""Compare ensembles, into comparison.csv."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from hlt.comparing.kind import Kind
from hlt.comparing.levels import join_quantities, split_by_quantity
from hlt.comparing.members import Member
from hlt.config.comparisons import parse_comparison
from hlt.config.contents import DENSITY
from hlt.config.levels import LEVELS
from hlt.correlator.record import Correlator
from hlt.publishing.integrals import write_integrals
from hlt.publishing.levels import write_levels
from hlt.publishing.limits import write_members, write_models
from hlt.publishing.outputs import write_tables, write_warnings
from hlt.runner.script import Task, run_script
from hlt.storage.files import write_columns
from hlt.storage.products import read_product, write_product
from hlt.storage.stamps import RESULTS
from hlt.storage.tables import comparison_columns


def main(task: Task[Kind]) -> None:
    comparison, folder = task.settings, task.folder
    folders = [RESULTS / member for member in task.options["members"]]
    streams: dict[tuple[str, bool], dict[str, Correlator]] = defaultdict(dict)
    for mate, name, is_declared in task.options["mates"]:
        streams[name, is_declared][Path(mate).name] = read_product(RESULTS / mate / "correlator.h5")
    members = {key: comparison.read_members(folders, key) for key in task.options["contents"]}
    lenders = [Member.read(RESULTS / lender, LEVELS) for lender in task.options["lenders"]]
    found = {
        key: comparison.compare(folder.name, group + lenders, streams)
        for key, group in members.items()
        if key != LEVELS
    }
    if LEVELS in members:
        groups = split_by_quantity(members[LEVELS])
        outcomes = [comparison.compare(folder.name, group + lenders, streams) for group in groups]
        table, found[LEVELS] = join_quantities(outcomes, comparison)
    found = {
        key: replace(outcome, provenance=replace(outcome.provenance, stamp=vars(task.stamp)))
        for key, outcome in found.items()
    }
    notices = [notice for outcome in found.values() for notice in outcome.provenance.warnings]
    provenance = replace(
        next(iter(found.values())).provenance, warnings=list(dict.fromkeys(notices))
    )
    everything = [result for outcome in found.values() for result in outcome.spectra]
    density = found.pop(DENSITY, None)
    if LEVELS in found:
        write_product(folder / "levels.h5", table, found[LEVELS].provenance)
        write_levels(folder, table)
    if integrals := [result for key in found if key != LEVELS for result in found[key].spectra]:
        write_product(folder / "integrals.h5", integrals, provenance)
        write_integrals(folder, integrals)
    if density and density.spectra:
        write_product(folder / "spectrum.h5", density.spectra, density.provenance)
        write_tables(folder, density.name, density.spectra, density.provenance)
    if density and comparison.TABULATES_MEMBERS:
        columns = {own.name: own.spectra for own in comparison.select(members[DENSITY])}
        energies = comparison.rows_to_show(density.spectra[0], 3)
        write_members(folder, columns | {folder.name: density.spectra}, energies)
    rows_shown = [
        comparison.rows_to_show(result, 3) for result in everything if comparison.HAS_MODELS
    ]
    write_models(folder, everything, list(getattr(comparison, "groups", ())), rows_shown)
    if density and density.data:
        # For a later comparison to pair it with others on these configurations.
        write_product(folder / "correlator.h5", density.data.correlator, density.provenance)
        write_product(folder / "mass.json", density.data.ground, density.provenance)
    write_warnings(folder, provenance)
    shown = [density] if density else list(found.values())
    shown = shown if comparison.HAS_RESULT else comparison.select(members[DENSITY])
    rows = [
        comparison_columns(member.name, result, member.spectra)
        for member in shown
        for result in member.spectra
    ]
    write_columns(folder / "comparison.csv", rows)


if __name__ == "__main__":
    run_script(main, parse_comparison)
