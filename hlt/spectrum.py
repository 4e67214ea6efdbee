"""The result as users get it: the fields of spectrum.h5 as attributes."""

import os
from collections.abc import MutableMapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from hlt.arrays import Flags, Floats, Integers, digest
from hlt.comparing.members import Member
from hlt.comparing.tabulated import as_curve, smear_curve
from hlt.errors import HltError
from hlt.exchange import outputs
from hlt.exchange.inputs import Origin
from hlt.publishing.latex import format_value_error
from hlt.publishing.limits import model_columns
from hlt.reading.blinding import find_blinding
from hlt.results.record import Result
from hlt.storage.records import Provenance
from hlt.storage.results import flattened, nested
from hlt.widths import describe_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PRINTED = 12
_INTERNAL = (
    "KIND", "A", "B", "across_widths", "delta", "details", "draws", "is_integral", "lambda_",
    "mismatch", "modes", "numerical_error", "onsets", "origin", "scale_error", "series",
    "shift_names", "shifts", "unresolved", "uses_matrix", "ground_share", "confidence", "volume",
    "value_unit", "dimension", "sigma_rule",
)  # fmt: skip
"""Completion does not offer these attributes."""


def convert_energy(result: Result, energy: float | str, key: str) -> float:
    """Return an energy such as "500 MeV" in the result's units. An error names the `key`."""
    try:
        return result.energy_units(energy, key)
    except ValueError as error:
        raise HltError(f"`{key}`: {error}".replace(f"`{key}`: `{key}`", f"`{key}`")) from None


@dataclass(frozen=True, kw_only=True, repr=False)
class Spectrum:
    """A smeared spectral density with its errors, for one recipe and one width.

    The arrays run over `energy`, and hold NaN where there is no result.
    """

    KIND: ClassVar[str] = "hlt-spectrum"

    recipe: str
    """This recipe made the result, such as `calibrated`."""
    kernel: str
    """This names the kernel Δ. It is `own` for `backus-gilbert`, which has no target."""
    weight: float
    """The smeared function is E^weight·ρ(E)."""
    sigma: Any
    """The width is a number, or an array over `energy` if it varies, as for `0.35 E`."""
    e0: float
    """ρ was taken to vanish below this energy, E₀."""
    times: Integers
    """These time slices were used."""
    energy: Floats
    """The kernel is centred on each of these energies E⋆."""
    rho: Floats
    """This is the smeared density, ∫ dE Δ(E)·ρ(E)."""
    stat: Floats
    """This is its statistical error."""
    syst: Floats
    """This is its systematic error, from all causes in `budget` but the statistics."""
    total: Floats
    """This is the error to quote."""
    covariance: Floats
    """This is the covariance of `rho` between the energies. Its diagonal is `total`²."""
    samples: Floats
    """This is `rho` on each bootstrap sample, as samples × energies."""
    shifts: Floats
    coefficients: Floats
    """These are the derivatives of `rho` by the correlator, as energies × `times`."""
    lambda_: Floats
    delta: Floats
    A: Floats
    B: Floats
    mismatch: Floats
    numerical_error: Floats
    warnings: list[str] = field(default_factory=list)
    """These are the texts of the warnings about this result."""
    flags: dict[str, Flags] = field(default_factory=dict)
    """Each of these says at which energies a limit may be wrong, under the name of the reason."""
    disagrees: Flags | None = None
    """This is set where another recipe differs by more than five errors."""
    below_ground_state: Flags | None = None
    """This is set where `rho` is clearly less than the ground state alone gives."""
    unresolved: Flags | None = None
    intervals: Floats | None = None
    """`calibrated` gives four rows: the lower and upper ends of the posterior's 68% interval, and
    then of its 95% interval."""
    lower: Floats | None = None
    """With `bounds`, the smeared density is above this if ρ ≥ 0."""
    upper: Floats | None = None
    """With `bounds`, it is below this."""
    confidence: float | None = None
    p_value: Floats | None = None
    """A limit, or a comparison with a table, gives the p-value of its fit."""
    true: Floats | None = None
    """A model's data have this exact smeared density."""
    mass: float | None = None
    """This is the fitted mass of the ground state, if there is one."""
    mass_error: float | None = None
    """This is the error of `mass`."""
    mass_is_plateau: bool = False
    """If this is set, weight lies below `mass`, which is then no ground state."""
    ground_share: Floats | None = None
    onsets: Floats | None = None
    units: str = "lattice"
    """The energies are in `lattice` units, or in `MeV`."""
    value_unit: str = ""
    dimension: float | None = None
    lattice_spacing: str | None = None
    """This is the spacing, as in `0.086 fm`, if one was given."""
    scale_error: float = 0.0
    volume: float | None = None
    label: str = ""
    """This says whether the data are synthetic, or blind."""
    is_integral: bool = False
    sigma_rule: str = ""
    series: Floats | None = None
    shift_names: list[str] = field(default_factory=list)
    across_widths: str = "paired"
    modes: Floats | None = None
    origin: str = ""
    draws: str = ""
    details: dict[str, Floats] = field(default_factory=dict)
    _input: Origin = field(default=None, compare=False)

    @classmethod
    def _of(cls, member: Member, origin: Origin = None) -> list[Self]:
        """Return the public form of each of a member's results, which keeps that member."""
        spectra = []
        for result in member.spectra:
            stored = flattened(result)
            del stored["warning_records"], stored["known_slopes"], stored["shared_scale"]
            spectra.append(cls(**stored, _input=origin))
            vars(spectra[-1])["_member"] = replace(member, spectra=[result])
        return spectra

    @cached_property
    def _member(self) -> Member:
        """This is the result with the data and settings that led to it, as `_of` sets it.

        A copy that the user changed has lost those, and is built here from its attributes alone.
        """
        stored = {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}
        identity = digest(self.rho, self.total)
        return Member("", [nested(stored)], Provenance(identity, {}), identity=identity)

    @property
    def _result(self) -> Result:
        return self._member.spectra[0]

    @property
    def poor_match(self) -> Flags:
        """This is set where no structure should be read from ρ, since the data do not decide it."""
        return self._result.poor_match

    @property
    def poor_fit(self) -> Flags:
        """This is set where a limit has any of its `flags`."""
        return self._result.poor_fit

    @property
    def uses_matrix(self) -> bool:
        return self._result.method.uses_matrix

    @property
    def budget(self) -> dict[str, Floats]:
        """The budget splits the error by causes, such as `scale`. They add in quadrature to
        `total`."""
        return self._result.budget

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .h5 file, which `hlt.load` reads. It holds the correlator too, for
        `compare`."""
        self._member.save(path, self.KIND, [flattened(self._result)])

    @property
    def variations(self) -> dict[str, Floats]:
        """Each variation has its shift of ρ, and the noise of that shift, as two rows."""
        return self._result.details.variations

    @property
    def models(self) -> list[dict[str, Any]]:
        """These are the models that a limit in a or σ averages, with the columns of models.csv."""
        return list(model_columns(self._result, self._member.groups))

    def draw(
        self,
        figure: str,
        ax: "Axes | None" = None,
        *,
        energy: float | str | None = None,
        to: Any = None,
    ) -> "Axes":
        """Draw one panel of the workflow's figures, on new pyplot axes unless some are given.

        `figure` is `spectrum`, `fit`, `ratio`, `budget`, `variations`, `stability`, `smearing`,
        `tradeoff`, `likelihood` or `calibration`. `energy` picks the nearest of several panels.
        `ratio` is `to` another result.
        """
        from hlt.plots.notebook import draw_figure

        if not isinstance(to, Spectrum | None):
            raise HltError("`to` takes one other result.")
        other = None if to is None else to._result
        at = None if energy is None else convert_energy(self._result, energy, "energy")
        return draw_figure(self._result, figure, ax, at, other, self._member.groups)

    def smear(self, energy: Any, density: Any) -> Floats:
        """Return a tabulated curve, smeared with this result's kernel, at its energies.

        Give both in this result's units. The curve is the quantity that `rho` smears, with any
        `weight` and `factor` in it. It is linear between its points, jumps where an energy is
        repeated, and is 0 below the first.
        """
        energy, density = as_curve(energy, density)
        return smear_curve(self._member, self._result, energy, density)[0]

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None, **style: Any) -> "Axes":
        """Draw ρ with its total and statistical errors, on new pyplot axes unless some are given.

        For a positive density of `calibrated`, the two bands are its 95% and 68% intervals.
        `style` is for matplotlib's `plot`, as in `color="k", linestyle="--"`.
        """
        from hlt.plots.notebook import plot_spectrum

        return plot_spectrum(self._result, ax, label, style)

    def to_pyerrors(self, systematic: bool = True) -> list[Any]:
        """Return an `Obs` for each energy, with the systematic errors as named sources.

        From a pyerrors correlator it has a fluctuation on each configuration, and so stays
        correlated with all else from that ensemble. Otherwise `stat` is a named source too.
        """
        return outputs.to_pyerrors(self._result, self._input, systematic)

    def to_gvar(
        self, systematic: bool = True, inputs: MutableMapping[str, Any] | None = None
    ) -> Any:
        """Return an array of gvars. From a correlator of gvars, it stays correlated with those.

        `inputs` is filled with the sources by name, as `gvar.fmt_errorbudget` takes them.
        """
        return outputs.to_gvar(self._result, self._input, systematic, inputs)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the columns of spectrum.csv."""
        return outputs.to_pandas(self._result)

    def _repr_png_(self) -> bytes:
        from hlt.plots.notebook import spectrum_png

        return spectrum_png(self._result)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in _INTERNAL]

    def __str__(self) -> str:
        rows = np.unique(np.linspace(0, len(self.energy) - 1, _PRINTED).round().astype(int))
        is_flagged = self.poor_match | self.poor_fit
        for flags in (self.disagrees, self.below_ground_state):
            is_flagged = is_flagged | (False if flags is None else flags)
        plain = "ω⋆" if self._result.is_on_line else "aE⋆"
        lines = [repr(self), f"{'E⋆ [MeV]' if self.units == 'MeV' else plain:>10}  rho(total)"]
        for k in map(int, rows):
            quoted = format_value_error(self.rho[k], self.total[k], latex=False)
            lines.append(f"{self.energy[k]:>10.5g}  {quoted}" + "  flagged" * bool(is_flagged[k]))
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def __repr__(self) -> str:
        width = describe_width(self.sigma, self.sigma_rule, 4)
        return (
            f"Spectrum({self.recipe}, {self.kernel}, sigma={width}, "
            f"{len(self.energy)} energies from {self.energy.min():.4g} to {self.energy.max():.4g}"
            f"{', blind' * bool(find_blinding(self.label))})"
        )
