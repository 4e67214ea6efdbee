"""Compute the coefficients and the bootstrap samples, into reconstruction.h5."""

from hlt.analysis.steps import reconstruct_all
from hlt.cli.step import Step, run_step
from hlt.config.settings import ReconstructSettings
from hlt.posterior.draws import Posterior
from hlt.recipes.contract import Tradeoff
from hlt.storage.results import UNCOMBINED


def main(step: Step[ReconstructSettings]) -> None:
    jobs, ground = step.jobs(step.settings)
    prepared: list[Tradeoff | Posterior] = [
        *step.read("tradeoff.h5", Tradeoff),
        *step.read("posterior.h5", Posterior),
    ]
    results = reconstruct_all(jobs, prepared, ground, step.settings, step.provenance.warnings)
    step.write("reconstruction.h5", results, UNCOMBINED)


if __name__ == "__main__":
    run_step(main, ReconstructSettings)
