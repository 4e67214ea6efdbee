"""Write report.html, summary.csv and summary.tex."""

import json

from hlt.config.settings import FigureSettings
from hlt.publishing.report import write_report
from hlt.runner.script import Task, run_script


def main(task: Task[FigureSettings]) -> None:
    write_report(task.folder, [json.loads(item) for item in task.extra], failures={})


if __name__ == "__main__":
    run_script(main, FigureSettings.parse)
