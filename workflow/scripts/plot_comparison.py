"""Draw a comparison. The inputs are its table, then its members' files."""

import json

from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.config.comparisons import parse_comparison
from hlt.plots.gallery import save_charts
from hlt.runner.script import Task, run_script
from hlt.storage.products import read_product


def main(task: Task[Kind]) -> None:
    comparison, folder = task.settings, task.folder
    members = list(map(Member.read, dict.fromkeys(path.parent for path in task.inputs[1:])))
    results = read_product(folder / "spectrum.h5") if comparison.HAS_RESULT else []
    label = next(filter(None, (member.spectra[0].label for member in members)), "")
    charts = comparison.charts(members, results, json.loads(task.extra[0]))
    save_charts(charts, folder / "figures", folder.name, label, comparison)


if __name__ == "__main__":
    run_script(main, parse_comparison)
