"""Bound the density at each width, into bounds.h5."""

from hlt.bounds.element import find_bounds
from hlt.config.settings import BoundsSettings
from hlt.runner.script import Step, run_step


def main(step: Step[BoundsSettings]) -> None:
    jobs, _ = step.jobs(step.settings)
    by_width = {job.targets.sigma: job for _, job in jobs}
    confidence = step.settings.bounds or 0.95
    step.write("bounds.h5", [find_bounds(job, confidence) for job in by_width.values()])


if __name__ == "__main__":
    run_step(main, BoundsSettings)
