"""The memory and time that each step asks of a cluster."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from hlt.config.sources import ModelSource
from hlt.reading.sizes import Size, estimate_size
from hlt.runner.jobs import Job
from hlt.runner.rules import Rule
from hlt.steps import STEPS

TURN = "hlt_turn"
_PER_CORE = "mem_mb_per_cpu"


def request_resources(rule: Rule, workflow: Any, placement: Mapping[str, str]) -> dict[str, Any]:
    """Return a rule's `resources`, with the account and the partition of `placement`.

    Each retry doubles the memory and the minutes. A rule that runs on the login node asks for none.
    """
    if not rule.step:
        return {}

    def scaled(key: str, least: int = 0) -> Callable[..., int]:
        def amount(wildcards: Any, attempt: int, threads: int = 1) -> int:
            needed = estimate_needs(rule.jobs[wildcards.name])[key] * 2 ** (attempt - 1)
            return max(math.ceil(needed / threads), least) if least else int(needed)

        return amount

    found = {key: scaled(key) for key in ("mem_mb", "runtime")}
    # Where a profile gives the memory for each core, the plugin asks for that alone.
    defaults = " ".join(getattr(workflow.resource_settings.default_resources, "args", ()))
    if stated := re.search(rf"\b{_PER_CORE}=(\d+)(?!\S)", defaults):
        found[_PER_CORE] = scaled("mem_mb", int(stated[1]))
    return found | {TURN: lambda _: int(workflow.non_local_exec), **placement}


@cache
def _measure_data(job: Job) -> Size:
    """Return the size of the data from which a step starts."""
    if job.script != "ingest":
        return _measure_data(job.parents[0])
    if isinstance((ensemble := job.section).data, ModelSource):
        return Size(0, 8 * ensemble.data.measurements * (ensemble.time_extent or 128), 0)
    stored, selected, parsed = zip(*map(estimate_size, ensemble.data.files), strict=True)
    return Size(sum(stored), sum(selected), max(parsed))


@cache
def estimate_needs(job: Job) -> dict[str, float]:
    """Return a step's megabytes and minutes, from the selected data and the size of the problem."""
    ensemble, size = job.section, _measure_data(job)
    slices = (ensemble.times and ensemble.times.stop) or (ensemble.time_extent or 128) / 2
    grid = ensemble.energies
    energies = len(grid) if isinstance(grid, list) else grid.points
    results = energies * len(ensemble.sigma) * len(ensemble.recipe)
    row = STEPS[job.script]
    # A step that reads the rows holds them six times, and others hold the folded ones three times.
    reads, repeats = "rows" in row.inputs or bool(job.part), row.solves(ensemble)
    data = ((6 * size.selected + size.parsed) if reads else 3 * size.selected) / 1e6
    memory = 600 + data + 0.01 * slices**2 + 5e-5 * results * ensemble.bootstrap.samples
    solve = (slices / 64) ** 3 * (1 + results / 100) / 30
    # A sampler's run takes seconds, and its first one half a minute to compile.
    sampling = 1 + repeats / 20 if row.is_sampled else 0
    minutes = 2 + data / 600 + reads * size.stored / 1e9 + repeats * solve + sampling
    return {"mem_mb": memory + 400 * bool(sampling), "runtime": minutes}
