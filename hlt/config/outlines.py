"""As much of a result as it takes to say whether it may be compared with others.

The config says most of it, so most mismatches stop a run at its start. Widths and energies in
multiples of m0 are known only from the results, which are put to the same test.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hlt.arrays import Floats
from hlt.config.fields import HBAR_C_MEV_FM
from hlt.config.levels import LEVELS
from hlt.config.settings import CorrelatorSettings
from hlt.config.units import Units, inverse_spacing
from hlt.errors import HltError
from hlt.inverse.kernels import KERNELS
from hlt.widths import tabulate_widths

SUM = "a sum of several"
TO_QUOTE = ("calibrated", "bayes")
"""The errors of these recipes hold. The better one comes first."""


@dataclass(frozen=True)
class Outline:
    """An outline says which quantity a result is, and on which lattice and grid."""

    name: str
    recipes: Sequence[str]
    kernel: str
    """The kernel is described in words, with the power of E that multiplies ρ."""
    lattice_spacing: str | None
    width_count: int
    widths: Floats | None
    """The widths are as `tabulate_widths` gives them, or None if they are not known yet."""
    energies: Floats | None
    volume: float | None = None
    in_mev: bool = False
    series: Sequence[float] = ()
    """The smearing error has these powers of σ."""
    is_relative: bool = False
    """If this is set, σ has no unit."""
    dimension: float | None = None
    """Once in physical units, the values have this mass dimension, if it is known."""
    value_unit: str = ""
    """This is `MeV` or `GeV` if the values are in a power of it."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """These are the `parameters` of its ensemble, as they are stated."""
    blinding: str = ""
    """This says that it is blind, and once it is a result, by which factor."""
    window: str = ""
    """A window of g − 2 is described here in words."""

    @property
    def is_number(self) -> bool:
        """Return whether it is an integral or a level, and not a density."""
        return all(
            values is not None and not values.any() for values in (self.widths, self.energies)
        )

    @property
    def units(self) -> Units:
        """Return what converts an energy from a config to the units of this result."""
        return Units(None, f"{HBAR_C_MEV_FM} fm" if self.in_mev else self.lattice_spacing)

    def to_mev(self, dimension: float) -> Self:
        """Return the outline that the result has once it is converted to MeV."""
        if self.in_mev:
            return self
        if (scale := inverse_spacing(self.lattice_spacing)) is None:
            raise HltError(f"`units: physical` needs the `lattice_spacing` of '{self.name}'.")
        dimension = dimension if self.dimension is None else self.dimension
        widths, energies = (
            None if values is None else values * scale for values in (self.widths, self.energies)
        )
        widths = self.widths if self.is_relative else widths
        return replace(
            self,
            widths=widths,
            energies=energies,
            in_mev=True,
            dimension=dimension,
            value_unit="MeV",
        )


def describe_kernel(
    kernel: str | Mapping[str, Any], weight: float, boundary: str | None, quantity: str | None
) -> str:
    """Return the kernel in words, with the power of E that multiplies ρ."""
    power = weight - (boundary in ("thermal", "boson"))
    text = kernel if isinstance(kernel, str) else f"{kernel['function']} of {kernel['file']}"
    return f"{text} of R" if quantity else text + (f" of E^{power:g}·ρ" if power else "")


def outline_density(name: str, ensemble: CorrelatorSettings) -> Outline:
    """Return the outline of an ensemble's smeared density, from its settings alone."""
    units = Units(math.nan, ensemble.lattice_spacing)
    widths, energies = tabulate_widths(ensemble.widths_in(units)), ensemble.energies_in(units)
    volume, kernel = getattr(ensemble.data, "L", None), ensemble.kernel
    return Outline(
        name,
        ensemble.recipe,
        describe_kernel(
            **ensemble.model_dump(include={"kernel", "weight", "boundary", "quantity"})
        ),
        ensemble.lattice_spacing,
        len(widths),
        None if np.isnan(widths).any() else widths,
        None if np.isnan(energies).any() else energies,
        None if volume is None else float(volume),
        series=KERNELS[kernel].series
        if isinstance(kernel, str)
        else getattr(kernel, "powers", ()) or (),
        is_relative=ensemble.is_relative,
        dimension=0.0 if ensemble.quantity else None,
        parameters=ensemble.parameters,
        blinding="blind" * bool(ensemble.blinding),
    )


def outline_integrals(name: str, ensemble: CorrelatorSettings) -> dict[str, Outline]:
    """Return the outline of each of an ensemble's integrals, by its name."""
    plain, zero = outline_density(name, ensemble), np.zeros(1)
    return {
        entry.label: replace(
            plain,
            kernel=f"{entry.function} of {entry.file}, in {entry.units}"
            if entry.file
            else entry.label,
            width_count=1,
            widths=zero,
            energies=zero,
            in_mev=entry.is_physical,
            value_unit=entry.value_unit,
            series=(),
            dimension=None,
            window=entry.description,
            is_relative=False,
        )
        for entry in ensemble.integrals
    }


def outline_levels(name: str, ensemble: CorrelatorSettings) -> dict[str, Outline]:
    """Return the outline that each of an ensemble's energy levels has, if it asks for them."""
    if not ensemble.levels:
        return {}
    zero, plain = np.zeros(1), outline_density(name, ensemble)
    levels = Outline(name, [LEVELS], LEVELS, plain.lattice_spacing, 1, zero, zero, plain.volume)
    return {
        LEVELS: replace(levels, dimension=1, parameters=plain.parameters, blinding=plain.blinding)
    }


def require_same_blinding(members: Sequence[Outline]) -> None:
    """Refuse members of which only some are blind, or which are blind by different factors."""
    for other in (member for member in members if member.blinding != members[0].blinding):
        one, two = (member.blinding or "open" for member in (members[0], other))
        raise HltError(
            f"'{members[0].name}' is {one}, but '{other.name}' is {two}. Together they would be "
            "wrong, or give the factor away. Give all the same `blinding`."
        )


def require_alike(members: Sequence[Outline], but: Collection[str] = ()) -> None:
    """Refuse members that differ. `but` may allow other `kernels`, `dimensions` and so on."""
    for other in members[1:]:
        for what, one, two, advice in _list_properties(members[0], other):
            if one != two and what not in but:
                raise HltError(
                    f"The {what} differ: {one} in '{members[0].name}', and {two} in "
                    f"'{other.name}'. {advice}"
                )
    # The dimension of a user's function is not known, so no factor converts its integral.
    if (
        len(names := {member.value_unit: member.name for member in members if member.value_unit})
        > 1
    ):
        raise HltError(
            f"'{names['GeV']}' is in GeV, and '{names['MeV']}' in MeV. Give the integrals the same "
            "`units`."
        )


def _list_properties(*pair: Outline) -> Iterator[tuple[Any, ...]]:
    """Yield what two outlines must agree in: its name, the two values, and advice if they do
    not."""

    def numbers(what: str, one: Floats | None, two: Floats | None) -> Iterator[tuple[str, ...]]:
        if (
            one is None
            or two is None
            or (one.shape == two.shape and np.allclose(one, two, 1e-9, 0))
        ):
            return
        shown = [
            f"{len(values)} from {float(values.flat[0])!r} to {float(values.flat[-1])!r}"
            for values in (one, two)
        ]
        shown[1] += " (others in between)" * (shown[0] == shown[1])
        advice = "Give both the same numbers, and not multiples of m0."
        advice += " In place of `auto`, use a share of E⋆, as in `0.35 E`." * (one.ndim > 1)
        yield what, *shown, advice

    yield "kernels", *(outline.kernel for outline in pair), "They are not the same quantity."
    if pair[0].kernel == pair[1].kernel:
        yield "windows", *(outline.window for outline in pair), "Give each its own `name`."
    if None not in (dimensions := [outline.dimension for outline in pair]):
        yield "dimensions", *dimensions, "They are not the same quantity."
    if pair[0].widths is None or pair[0].widths.any():
        kinds = ["a share of E⋆" if outline.is_relative else "an energy" for outline in pair]
        yield "widths", *kinds, "Take σ → 0 of each first."
    units = [
        "MeV" if outline.in_mev else f"a = {outline.lattice_spacing or 'unstated'}"
        for outline in pair
    ]
    yield "units", *units, "Give each its `lattice_spacing`, and set `units: physical`."
    widths, energies = (
        list(numbers(what, *(getattr(outline, what) for outline in pair)))
        for what in ("widths", "energies")
    )
    # Widths that follow the energies differ because those do.
    yield from energies + widths if np.ndim(pair[0].widths) > 1 else widths  # type: ignore[arg-type]
    yield "widths", *(outline.width_count for outline in pair), "Give both the same `sigma`."
    yield from energies
