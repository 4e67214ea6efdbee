"""Write report.html, summary.csv and summary.tex."""

import json

from hlt.config.settings import FigureSettings
from hlt.publishing.outputs import set_aside_stale_studies
from hlt.publishing.report import write_report
from hlt.runner.script import Task, run_script


def main(task: Task[FigureSettings]) -> None:
    contents = [json.loads(item) for item in task.extra]
    for item in contents:
        set_aside_stale_studies(task.folder / item["folder"], item["studies"])
    write_report(task.folder, contents, failures={})


if __name__ == "__main__":
    run_script(main, FigureSettings.parse)
