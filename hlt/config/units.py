"""Turn energies as the config writes them into lattice units."""

from collections.abc import Sequence
from dataclasses import dataclass

from hlt.config.fields import HBAR_C_MEV_FM, split_quantity
from hlt.errors import HltError, listing, warn


def inverse_spacing(lattice_spacing: str | None) -> float | None:
    """Return 1/a in MeV, or None without a spacing."""
    return None if lattice_spacing is None else HBAR_C_MEV_FM / split_quantity(lattice_spacing)[0]


@dataclass(frozen=True)
class Units:
    """Units convert energies, given the ground-state mass m0 and the spacing where those are
    known."""

    mass: float | None
    lattice_spacing: str | None
    no_mass_because: str = ""

    def __call__(self, energy: float | str, key: str) -> float:
        """Return a number, or a text in m0, MeV or GeV, in lattice units. An error names `key`."""
        number, unit = split_quantity(energy)
        if unit == "m0":
            if self.mass is None:
                raise HltError(
                    f"`{key}` ({energy}) needs the ground-state mass, but {self.no_mass_because} "
                    "Choose the slices with `mass: {window: [first, last]}`, or give `e0`, "
                    "`energies` and `sigma` in lattice units."
                )
            return number * self.mass
        if not unit:
            return number
        scale = inverse_spacing(self.lattice_spacing)
        if scale is None:
            raise HltError(f"`{key}` ({energy}) needs `lattice_spacing`, as in 0.086 fm.")
        return number * (1000 if unit == "GeV" else 1) / scale


def is_physical(energy: object) -> bool:
    """Return whether an energy is given in MeV or GeV."""
    return isinstance(energy, str) and energy.endswith("eV")


def warn_if_mixed(key: str, energies: Sequence[float | str]) -> None:
    """Warn of a list such as [0.6, 0.8, 1.0 GeV], whose unit seems to be meant for all entries."""
    bare = [energy for energy in energies if energy and not isinstance(energy, str)]
    with_unit = [energy for energy in energies if isinstance(energy, str)]
    if bare and with_unit:
        warn(
            "mixed-units",
            f"In `{key}`, the unit of {with_unit[-1]} does not apply to {listing(bare, 4)}. If it "
            "should, write it after each number.",
        )
