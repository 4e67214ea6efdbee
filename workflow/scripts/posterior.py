"""Draw positive spectra from the posterior, into posterior.h5."""

from hlt.analysis.jobs import make_setup
from hlt.analysis.steps import draw_posteriors
from hlt.config.settings import SetupSettings
from hlt.correlator.record import Correlator
from hlt.fitting.ground_state import GroundState
from hlt.posterior.draws import Posterior
from hlt.runner.script import Step, run_step


def main(step: Step[SetupSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    (ground,) = step.read("mass.json", GroundState)
    posteriors = draw_posteriors(make_setup(correlator, ground, step.settings))
    step.write("posterior.h5", posteriors, Posterior.KIND)


if __name__ == "__main__":
    run_step(main, SetupSettings)
