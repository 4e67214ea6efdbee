"""Find the smallest widths, into resolution.csv and resolution.h5."""

from dataclasses import asdict

from hlt.config.settings import ResolutionSettings
from hlt.runner.script import Step, run_step
from hlt.storage.files import write_columns
from hlt.studies.resolution import scan_resolution


def main(step: Step[ResolutionSettings]) -> None:
    scans = scan_resolution(*step.jobs(step.settings), step.settings)
    step.write("resolution.h5", scans)
    write_columns(step.folder / "resolution.csv", [asdict(scan) for scan in scans])


if __name__ == "__main__":
    run_step(main, ResolutionSettings)
