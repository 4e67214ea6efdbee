"""Read an ensemble's data into correlator.h5."""

from hlt.analysis.ingest import ingest
from hlt.config.settings import IngestSettings
from hlt.runner.script import Step, run_step


def main(step: Step[IngestSettings]) -> None:
    correlator, step.input_hash = ingest(step.settings, step.downloads)
    step.write("correlator.h5", [correlator])


if __name__ == "__main__":
    run_step(main, IngestSettings)
