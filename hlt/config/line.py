"""Which settings go with a Green's function on the whole line, and which only with a lattice."""

from collections.abc import Iterator
from typing import Any

from hlt.boundaries import BOUNDARIES
from hlt.config.sources import FileSource
from hlt.config.values import EnergyGrid
from hlt.config.widths import list_stated_widths

_ONLY_ON_THE_LINE = ("beta", "tau", "matsubara", "noise")
_NOT_ON_THE_LINE = (
    "element", "first_time", "source_time", "wrap_sign", "direction", "staggered", "time_parity",
    "known", "lattice_spacing", "times", "remove_constant", "positive", "mass", "e0", "alpha",
    "area_constraint", "normalise_at", "levels", "resolution", "blinding", "corrections",
    "quantity",
)  # fmt: skip
_HALF_LINE_KERNELS = ("transport", "tau-", "semileptonic-", "amplitude-")
"""Kernels whose names start so are defined for E ≥ 0 alone."""


def check_against_boundary(settings: Any) -> None:
    """Raise `ValueError` if a setting does not go with the boundary."""
    is_line = BOUNDARIES[settings.boundary].is_line
    for fault in _list_faults_on_line(settings) if is_line else _list_faults_on_lattice(settings):
        raise ValueError(fault)


def _list_stated(settings: Any, keys: tuple[str, ...]) -> list[str]:
    """Return those of the keys that these settings have, with another value than the default."""
    fields = type(settings).model_fields
    return [
        key
        for key in keys
        if key in fields
        and getattr(settings, key) != fields[key].get_default(call_default_factory=True)
    ]


def _list_centres(settings: Any) -> list[float | str]:
    """Return the energies E⋆ that the settings state."""
    grid = settings.energies
    return [*([grid.start, grid.stop] if isinstance(grid, EnergyGrid) else grid)]


def _list_faults_on_lattice(settings: Any) -> Iterator[str]:
    for key in _list_stated(settings, _ONLY_ON_THE_LINE):
        aside = " The gauge coupling is no setting: in a sheet, head its column `#beta`."
        yield f"`{key}` needs `boundary: fermion` or `boson`." + aside * (key == "beta")
    for key, energies in (
        ("energies", _list_centres(settings)),
        ("lambda.at", [settings.lambda_.at]),
    ):
        for energy in energies:
            if isinstance(energy, float) and energy < 0:
                yield (
                    f"`{key}`: {energy:g} is not an energy of 0 or more. Both signs need "
                    "`boundary: fermion` or `boson`."
                )


def _list_faults_on_line(settings: Any) -> Iterator[str]:
    boundary = f"`boundary: {settings.boundary}`"
    for key in _list_stated(settings, _NOT_ON_THE_LINE):
        yield f"`{key}` does not go with {boundary}. Remove it."
    if not isinstance(getattr(settings, "data", FileSource(path=["."])), FileSource):
        yield f"{boundary} takes the `data` of a file, and no sum, formula or model."
    if settings.matsubara and (settings.tau or settings.time_extent):
        yield "`matsubara` does not go with `tau` or `time_extent`."
    stated = _list_stated(settings, ("energies", "sigma"))
    energies = [settings.e_max, settings.lambda_.at]
    energies += _list_centres(settings) * ("energies" in stated)
    for energy in energies + list_stated_widths(settings.sigma) * ("sigma" in stated):
        if isinstance(energy, str):
            yield (
                f"with {boundary}, energies are plain numbers in the units of 1/β, unlike "
                f"{energy}. A grid needs both `start` and `stop`."
            )
    if isinstance(settings.kernel, str) and settings.kernel.startswith(_HALF_LINE_KERNELS):
        yield f"the kernel `{settings.kernel}` is for E ≥ 0, and does not go with {boundary}."
    if settings.weight < 0 or not settings.weight.is_integer():
        yield f"with {boundary}, `weight` must be 0, 1, 2, …, since ω passes through 0."
    if "backus-gilbert" in settings.recipe:
        yield f"the recipe `backus-gilbert` does not go with {boundary}."
    for entry in getattr(settings, "integrals", ()):
        if entry.is_physical:
            yield f"the integral `{entry.label}` is in physical units, which {boundary} lacks."
