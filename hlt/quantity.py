"""What a result is a result of: its kernel, its coordinates, and their units."""

from collections.abc import Iterable
from dataclasses import dataclass

from hlt.arrays import Floats
from hlt.config.units import inverse_spacing
from hlt.config.widths import AUTO
from hlt.errors import listing
from hlt.widths import Sigma, describe_width, identify_width, take_widths


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """∫ dE E^weight·ρ(E)·Δ(E), for a kernel Δ of width σ that is centred on each of `energy`."""

    kernel: str
    weight: float
    sigma: Sigma
    """The width is one number, or an array with one for each energy."""
    energy: Floats
    e0: float
    sigma_rule: str = ""
    """This is the `sigma` of a width that follows the energy: `auto`, or as in `0.35 E`."""
    series: Floats | None = None
    """The powers of σ in the smearing error, where they are known."""
    units: str = "lattice"
    """`lattice`, or `MeV` once the energies and the values no longer depend on the lattice."""
    value_unit: str = ""
    """`MeV` or `GeV`, where the values are in a power of it. A pure number such as g − 2 has
    none."""
    dimension: float | None = None
    """That power, where it is known. It is not for an integral of the user's function."""
    lattice_spacing: str | None = None
    scale_error: float = 0.0
    """The relative error of `lattice_spacing`. It is NaN where the terms of a sum disagree on
    it."""
    shared_scale: float = 0.0
    """If the spacing has an error of its own and a shared one, the latter is this share of both."""
    volume: float | None = None
    label: str = ""
    """`synthetic` or `synthetic stand-in`, for a model's data, and any blinding's mark."""
    is_integral: bool = False
    """Whether it is one number, ∫ρ·k. `kernel` is then its name, and `energy` and `sigma` are 0."""

    @property
    def is_on_line(self) -> bool:
        """Whether its energies have both signs. They are then in the units of 1/β."""
        return self.e0 < 0

    @property
    def mev(self) -> float | None:
        """The factor that takes its energies to MeV, where that is known."""
        return 1.0 if self.units == "MeV" else inverse_spacing(self.lattice_spacing)

    def describe_width(self, digits: int = 3) -> str:
        """Return its width in a few characters: as in `0.1`, `0.35 E` or `0.05 to 0.4`."""
        return describe_width(self.sigma, self.sigma_rule, digits)

    @property
    def sigma_label(self) -> str:
        """This tells its width from the others of a run: by its rule, or else by its size."""
        return AUTO if self.sigma_rule == AUTO else self.describe_width(6)

    def width_at(self, row: int) -> float:
        """Return the width at the energy that has this position."""
        return float(take_widths(self.sigma, row))

    def describe_place(self, energies: Floats) -> str:
        """Say in a message where among its coordinates something was found."""
        if self.is_integral:
            return f"for `{self.kernel}`"
        return f"at E⋆ = {listing(energies, 3)}, for σ = {self.describe_width()}"


def list_widths(results: Iterable[Quantity]) -> list[Sigma]:
    """Return each σ once. A recipe without a target has the kernel `own`, and no width."""
    widths = (result.sigma for result in results if result.kernel != "own")
    return list({identify_width(sigma): sigma for sigma in widths}.values())
