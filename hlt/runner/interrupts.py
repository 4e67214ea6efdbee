"""Make a SIGINT to Snakemake's process alone act as Ctrl-C does, which reaches its jobs too."""

import math
import signal
import time
from contextlib import suppress

_ECHO_SECONDS = 2
"""Ctrl-C arrives twice within this time: from the terminal, and passed on by `hlt run`."""


def stop_jobs_on_interrupt() -> None:
    """Call this in Snakemake's process, which by itself would wait for its local jobs to end."""
    import psutil

    last = -math.inf

    def interrupt(_number: int, _frame: object) -> None:
        nonlocal last
        # The echo would break off the cancelling of a cluster's jobs.
        if time.monotonic() - last < _ECHO_SECONDS:
            return
        last = time.monotonic()
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.send_signal(signal.SIGINT)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
