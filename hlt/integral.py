"""The result of `hlt.integrate`."""

import os
from collections.abc import MutableMapping
from dataclasses import dataclass, field
from typing import Any, Self

from hlt.arrays import Floats
from hlt.publishing.latex import format_value_error
from hlt.reading.blinding import find_blinding
from hlt.spectrum import Spectrum
from hlt.storage.tables import integral_columns


@dataclass(frozen=True, kw_only=True, repr=False)
class Integral:
    """∫ρ·k with its errors, for one recipe."""

    name: str
    """This names the integral, such as `g-2`."""
    recipe: str
    """This recipe made the result."""
    value: float
    """This is ∫ dE ρ(E)·k(E)."""
    stat: float
    """This is its statistical error."""
    syst: float
    """This is its systematic error."""
    total: float
    """This is the error to quote."""
    budget: dict[str, float]
    """This splits `total` by its causes, which add in quadrature."""
    variations: dict[str, tuple[float, float]]
    """Each variation has its shift of `value`, and the noise of that shift."""
    samples: Floats
    """This is `value` on each bootstrap sample."""
    lower: float | None
    """With `bounds`, the integral is above this if ρ ≥ 0."""
    upper: float | None
    """With `bounds`, it is below this."""
    true: float | None
    """A model's data have this exact value."""
    poor_match: bool
    """This says whether the data leave more than a tenth of it open, or its kernel is poorly met.
    For g − 2 it is always set, except with `calibrated` and `bayes`."""
    flags: dict[str, bool]
    """These say why a limit may be wrong."""
    warnings: list[str]
    """These are the texts of the warnings about this result."""
    cut: int | None
    """This is the last slice of g − 2 that is summed as it is."""
    plain_sum: tuple[float, float] | None
    """This is g − 2 as the sum over all slices, and its statistical error."""
    bounding: tuple[float, float] | None
    """This is g − 2 from the bounding method at its best cut, and that method's error. It needs ρ ≥
    0."""
    improved_bounding: tuple[float, float] | None = None
    """This is the same from the improved bounding method, if there are `known` states."""
    _spectrum: Spectrum = field(compare=False)

    @classmethod
    def _of(cls, spectrum: Spectrum) -> Self:
        """Return the integral that a spectrum with one value stands for."""
        row = integral_columns(spectrum._result)
        names = "recipe", "value", "stat", "syst", "total", "lower", "upper", "true", "poor_match"

        def pair(name: str) -> tuple[float, float] | None:
            return None if row.get(name) is None else (row[name], row[f"{name}_error"])

        return cls(
            **{name: row[name] for name in names},
            name=spectrum.kernel,
            budget={name: error.item() for name, error in spectrum.budget.items()},
            variations={
                name: (shift.item(), noise.item())
                for name, (shift, noise) in spectrum.variations.items()
            },
            samples=spectrum.samples[:, 0],
            flags={name: bool(flag.item()) for name, flag in spectrum.flags.items()},
            warnings=spectrum.warnings,
            cut=row["cut"],
            plain_sum=pair("plain_sum"),
            bounding=pair("bounding"),
            improved_bounding=pair("improved_bounding"),
            _spectrum=spectrum,
        )

    @property
    def models(self) -> list[dict[str, Any]]:
        """These are the models that a continuum limit averages, as for a `Spectrum`."""
        return self._spectrum.models

    def plot(self, ax: Any = None) -> Any:
        """Draw g − 2 against its cut, or the fits of a continuum limit."""
        return self._spectrum.draw("fit" if self.models else "integrals", ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one .h5 file, which `hlt.load` reads."""
        self._spectrum.save(path)

    def to_pyerrors(self, systematic: bool = True) -> Any:
        """Return one `Obs`, as `Spectrum.to_pyerrors` does for each energy."""
        return self._spectrum.to_pyerrors(systematic)[0]

    def to_gvar(
        self, systematic: bool = True, inputs: MutableMapping[str, Any] | None = None
    ) -> Any:
        """Return one gvar, as `Spectrum.to_gvar` does for each energy."""
        return self._spectrum.to_gvar(systematic, inputs)[0]

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the columns of integrals.csv."""
        return self._spectrum.to_pandas()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        quoted = format_value_error(self.value, self.total, latex=False)
        blind = ", blind" * bool(find_blinding(self._spectrum.label))
        return f"Integral({self.name}, {self.recipe}, {quoted}{blind})"
