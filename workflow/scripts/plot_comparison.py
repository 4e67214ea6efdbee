"""Draw a comparison. The inputs are its table, then its members' files."""

import json

from hlt.comparing.matching import read_members, select
from hlt.config.comparisons import Comparison
from hlt.plots.comparisons import comparison_charts
from hlt.plots.gallery import save_charts
from hlt.runner.script import Step, run_step
from hlt.storage.results import read_results


def main(step: Step[Comparison]) -> None:
    comparison = step.settings
    members = select(read_members(path.parent for path in step.inputs[1:]), comparison)
    results = [] if comparison.kind == "overlay" else read_results(step.folder / "spectrum.h5")
    label = next((member.spectra[0].label for member in members if member.spectra[0].label), "")
    charts = comparison_charts(comparison, members, results, json.loads(step.extra[0]))
    save_charts(charts, step.folder / "figures", step.name, label, comparison)


if __name__ == "__main__":
    run_step(main, Comparison)
