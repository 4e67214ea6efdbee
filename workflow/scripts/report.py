"""Write report.html, summary.csv and summary.tex."""

import json

from hlt.config.settings import FigureSettings
from hlt.publishing.report import write_report
from hlt.runner.script import Step, run_step


def main(step: Step[FigureSettings]) -> None:
    write_report(step.folder, [json.loads(item) for item in step.extra], failures={})


if __name__ == "__main__":
    run_step(main, FigureSettings)
