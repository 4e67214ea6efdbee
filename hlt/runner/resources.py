"""The memory and time that each step asks of a cluster."""

from hlt.config.fields import Section
from hlt.config.settings import CorrelatorSettings
from hlt.config.sources import ModelSource
from hlt.pipeline import STEPS, Step
from hlt.reading.sizes import Size, size_of


def data_size(ensemble: CorrelatorSettings) -> Size:
    if isinstance(ensemble.data, ModelSource):
        return Size(0, 8 * ensemble.data.measurements * (ensemble.time_extent or 128), 0)
    stored, selected, parsed = zip(*map(size_of, ensemble.data.files), strict=True)
    return Size(sum(stored), sum(selected), max(parsed))


def estimate(step: str, ensemble: CorrelatorSettings, size: Size) -> dict[str, float]:
    """Megabytes and minutes, from the selected data and the size of the problem."""
    slices = ensemble.times.stop if ensemble.times else (ensemble.time_extent or 128) / 2
    grid = ensemble.energies
    energies = len(grid) if isinstance(grid, list) else grid.points
    results = energies * len(ensemble.sigma) * len(ensemble.recipe)
    row = STEPS.get(step, Step("", Section, ()))
    # A step that reads the rows holds them six times, and others hold the folded ones three times.
    reads, repeats = "rows" in row.inputs, row.solves(ensemble)
    copies = 0 if step == "plot_spectrum" else 6 if reads else 3
    data = (copies * size.selected + reads * size.parsed) / 1e6
    memory = 600 + data + 0.01 * slices**2 + 5e-5 * results * ensemble.bootstrap.samples
    solve = (slices / 64) ** 3 * (1 + results / 100) / 30
    # A sampler's run takes seconds, and its first one half a minute to compile.
    sampling = 1 + repeats / 20 if row.is_sampled else 0
    minutes = 2 + data / 600 + reads * size.stored / 1e9 + repeats * solve + sampling
    return {"mem_mb": memory + 400 * bool(sampling), "runtime": minutes}
