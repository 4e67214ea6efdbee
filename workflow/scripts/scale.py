"""Run the recipes again with the lattice spacing moved by its error, into scale.h5."""

from hlt.analysis.inputs import scale_shifts
from hlt.config.settings import ScaleSettings
from hlt.correlator.record import Correlator
from hlt.fitting.ground_state import GroundState
from hlt.posterior.draws import Posterior
from hlt.runner.script import Step, run_step


def main(step: Step[ScaleSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    (ground,) = step.read("mass.json", GroundState)
    posteriors = step.read("posterior.h5", Posterior)
    step.write(
        "scale.h5", scale_shifts(correlator, ground, step.settings, posteriors), "hlt-scale-shift"
    )


if __name__ == "__main__":
    run_step(main, ScaleSettings)
