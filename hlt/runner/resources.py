"""The memory and time that each step asks of a cluster."""

from hlt.config.settings import Ensemble
from hlt.config.sources import ModelSource
from hlt.reading.sizes import Size, size_of

_COPIES_OF_THE_DATA = {"ingest": 6, "mass": 6, "plot_spectrum": 0}
"""Other steps hold the folded rows a few times."""


def data_size(ensemble: Ensemble) -> Size:
    if isinstance(ensemble.data, ModelSource):
        return Size(0, 8 * ensemble.data.measurements * (ensemble.time_extent or 128), 0)
    stored, selected, parsed = zip(*map(size_of, ensemble.data.files), strict=True)
    return Size(sum(stored), sum(selected), max(parsed))


def estimate(step: str, ensemble: Ensemble, size: Size) -> dict[str, float]:
    """Megabytes and minutes, from the selected data and the size of the problem."""
    slices = ensemble.times.stop if ensemble.times else (ensemble.time_extent or 128) / 2
    grid = ensemble.energies
    energies = len(grid) if isinstance(grid, list) else grid.points
    results = energies * len(ensemble.sigma) * len(ensemble.recipe)
    # Where the data fail their test, the mass step reads them again to find the cause.
    reads = step in ("ingest", "mass")
    data = (_COPIES_OF_THE_DATA.get(step, 3) * size.selected + reads * size.parsed) / 1e6
    memory = 600 + data + 0.01 * slices**2 + 5e-5 * results * ensemble.bootstrap.samples
    solve = (slices / 64) ** 3 * (1 + results / 100) / 30
    repeats = {
        "closure": ensemble.closure.spectra if ensemble.closure else 0,
        "resolution": 100,
        "bounds": 20,
    }.get(step, 1)
    # A sampler's run takes seconds, and its first one half a minute to compile.
    sampling = 1 + repeats / 20 if step in ("posterior", "closure", "levels") else 0
    minutes = 2 + data / 600 + reads * size.stored / 1e9 + repeats * solve + sampling
    return {"mem_mb": memory + 400 * bool(sampling), "runtime": minutes}
