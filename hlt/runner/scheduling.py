"""Keep the cost of Snakemake's scheduler in proportion to the number of jobs."""

from typing import Any

_DEFAULT_RATE = (100, 1)
"""Unless told otherwise, Snakemake starts at most so many jobs in so many seconds."""


def lift_default_rate_limit(scheduler: Any) -> None:
    """Take Snakemake's default limit on starting jobs off its scheduler. A user's own limit stays.

    Under any such limit, each finished job leaves a timer that has the scheduler look at all ready
    jobs once a second, until the run ends. No flag turns that off.
    """
    limiter = getattr(scheduler, "job_rate_limiter", None)
    if limiter and (limiter.max_jobs, limiter.timespan) == _DEFAULT_RATE:
        scheduler.job_rate_limiter = None
