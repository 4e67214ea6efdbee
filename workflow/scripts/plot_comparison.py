"""Draw a comparison."""

from collections import defaultdict

from hlt.comparing.kind import Kind
from hlt.comparing.levels import split_by_quantity
from hlt.comparing.members import Member
from hlt.config.comparisons import parse_comparison
from hlt.config.contents import DENSITY
from hlt.config.levels import LEVELS
from hlt.plots.chart import Chart, Panel, arrange_in_grid
from hlt.plots.gallery import save_charts
from hlt.plots.line import relabel_chart
from hlt.runner.script import Task, run_script
from hlt.storage.stamps import RESULTS


def main(task: Task[Kind]) -> None:
    comparison, folder = task.settings, task.folder
    folders = [RESULTS / member for member in task.options["members"]]
    titles, contents = task.options["titles"], task.options["contents"]
    charts: dict[str, Chart | None] = {}
    panels: dict[str, list[list[Panel]]] = defaultdict(list)
    for key in contents:
        members = comparison.read_members(folders, key)
        results = Member.read(folder, key).spectra if comparison.HAS_RESULT else []
        if key == DENSITY:
            charts = comparison.charts(members, results, titles)
            continue
        groups = split_by_quantity(members) if key == LEVELS else [members]
        panels["levels" if key == LEVELS else "integrals"] += [
            comparison.number_panels(comparison.select(group), result, titles)
            for group, result in zip(groups, results, strict=False)
        ]
    for name, rows in panels.items():
        columns = 3 if rows and len(rows[0]) == 3 else 2
        flat = [panel for row in rows for panel in row]
        charts[name if charts else "comparison"] = arrange_in_grid(flat, columns)
    if members[0].spectra[0].is_on_line:
        charts = {name: chart and relabel_chart(chart) for name, chart in charts.items()}
    label = max((member.spectra[0].label for member in members), key=len)
    save_charts(charts, folder / "figures", folder.name, label, comparison)


if __name__ == "__main__":
    run_script(main, parse_comparison)
