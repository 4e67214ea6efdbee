"""Compare ensembles, into comparison.csv and a figure."""

from dataclasses import replace

from hlt.analysis.ground_state import GroundState
from hlt.cli.step import Step, run_step
from hlt.comparing.compare import compare, provenance_of, table
from hlt.comparing.matching import Member, select
from hlt.config.comparisons import Comparison
from hlt.plots.comparisons import comparison_chart
from hlt.plots.gallery import save_charts
from hlt.publishing.outputs import remove_result, write_result, write_warnings
from hlt.statistics.correlator import Correlator
from hlt.storage.files import write_columns
from hlt.storage.records import read_json_record, read_provenance, read_records
from hlt.storage.results import read_results


def main(step: Step[Comparison]) -> None:
    comparison, folders = step.settings, list(dict.fromkeys(path.parent for path in step.inputs))
    files = [folder / "spectrum.h5" for folder in folders]
    members = [Member(f.parent.name, read_results(f), read_provenance(f)) for f in files]
    members = select(members, comparison)
    paired = folders if comparison.kind == "difference" else []
    correlators = [read_records(folder / "correlator.h5", Correlator)[0] for folder in paired]
    grounds = [read_json_record(folder / "mass.json", GroundState)[0] for folder in paired]

    results = compare(comparison, members, correlators, grounds)
    provenance = provenance_of(comparison, members, step.warnings)
    if results:
        results = [replace(result, warnings=step.warnings) for result in results]
        write_result(step.folder, step.name, results, provenance)
    else:
        remove_result(step.folder)
    label = next((member.spectra[0].label for member in members if member.spectra[0].label), "")
    charts = {"comparison": comparison_chart(comparison, members, results)}
    save_charts(charts, step.folder / "figures", step.name, label, comparison)
    write_warnings(step.folder, provenance)
    rows = [table(step.name, result) for result in results]
    rows = rows or [table(member.name, item) for member in members for item in member.spectra]
    write_columns(step.folder / "comparison.csv", rows)


if __name__ == "__main__":
    run_step(main, Comparison)
