"""Test the settings against the data, fit the ground state and set E₀, into mass.json."""

from hlt.analysis.ingest import read_again
from hlt.config.settings import IngestSettings, MassSettings
from hlt.correlator.record import Correlator
from hlt.diagnosis.examine import examine
from hlt.diagnosis.layouts import Input
from hlt.runner.script import Step, run_step


def main(step: Step[MassSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)

    def read() -> Input:
        settings = IngestSettings.pick(step.provenance.settings)
        return Input(*read_again(settings, step.downloads), settings)

    step.write("mass.json", [examine(correlator, step.settings, read)])


if __name__ == "__main__":
    run_step(main, MassSettings)
