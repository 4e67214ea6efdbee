"""Fit the ground state and set E₀, into mass.json."""

from hlt.analysis.ground_state import find_ground_state
from hlt.cli.step import Step, run_step
from hlt.config.settings import MassSettings
from hlt.statistics.correlator import Correlator


def main(step: Step[MassSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    step.write("mass.json", [find_ground_state(correlator, step.settings)])


if __name__ == "__main__":
    run_step(main, MassSettings)
