"""Compute the coefficients and the bootstrap samples, into reconstruction.h5."""

from hlt.analysis.spectrum import Choice
from hlt.analysis.steps import reconstruct_all
from hlt.cli.step import Step, run_step
from hlt.config.settings import ReconstructSettings


def main(step: Step[ReconstructSettings]) -> None:
    jobs, ground = step.jobs(step.settings)
    choices = step.read("tradeoff.h5", Choice)
    step.write("reconstruction.h5", reconstruct_all(jobs, choices, step.settings, ground))


if __name__ == "__main__":
    run_step(main, ReconstructSettings)
