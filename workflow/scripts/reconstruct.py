"""Compute the coefficients and the bootstrap samples, into reconstruction.h5."""

from hlt.analysis.steps import reconstruct_all, resample
from hlt.config.settings import ReconstructSettings
from hlt.posterior.draws import Posterior
from hlt.recipes.contract import Tradeoff
from hlt.runner.script import Step, run_step
from hlt.storage.results import write_reconstruction


def main(step: Step[ReconstructSettings]) -> None:
    jobs, ground = step.jobs(step.settings)
    prepared: list[Tradeoff | Posterior] = [
        *step.read("tradeoff.h5", Tradeoff),
        *step.read("posterior.h5", Posterior),
    ]
    results = reconstruct_all(jobs, prepared, ground, step.provenance.warnings)
    deviations = resample(jobs[0][1].correlator, step.settings)
    write_reconstruction(step.folder / "reconstruction.h5", results, deviations, step.provenance)


if __name__ == "__main__":
    run_step(main, ReconstructSettings)
