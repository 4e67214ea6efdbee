"""Snakemake's events, passed from its process to `hlt run` as lines of JSON."""

import json
import logging
import re
import sys

LEAD = "hlt event: "
WATCHED = "HLT_WATCHED"
"""Set in the environment of the one Snakemake process that is to report."""


class _Reporter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = vars(record)
        if (kind := str(fields.get("event"))) in ("run_info", "progress", "job_info", "job_error"):
            logs = [str(log) for log in fields.get("log", ()) if re.search(r"/\.?logs/", str(log))]
            event = [kind, fields.get("done"), fields.get("total"), logs]
            sys.stderr.write(f"{LEAD}{json.dumps(event)}\n")


def report_events() -> None:
    """Call this in Snakemake's process. The events are those of its logger interface."""
    from snakemake.logging import logger

    logger.addHandler(_Reporter())
