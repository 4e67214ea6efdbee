"""Find the energy levels, into levels.csv, levels.tex and levels.h5."""

from hlt.analysis.jobs import make_setup
from hlt.config.settings import AnalysisSettings, LevelSettings
from hlt.correlator.record import Correlator
from hlt.fitting.ground_state import GroundState
from hlt.posterior.draws import Posterior
from hlt.publishing.levels import write_levels
from hlt.runner.script import Step, run_step
from hlt.studies.levels import resolved_levels


def main(step: Step[LevelSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    (ground,) = step.read("mass.json", GroundState)
    drawn = step.read("posterior.h5", Posterior)
    settings = AnalysisSettings.pick(step.provenance.settings)
    levels = resolved_levels(make_setup(correlator, ground, settings), ground, settings, drawn)
    step.write("levels.h5", [levels])
    write_levels(step.folder, step.name, correlator.label, levels, settings)


if __name__ == "__main__":
    run_step(main, LevelSettings)
