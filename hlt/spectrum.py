"""The result as users get it."""

from dataclasses import fields
from typing import TYPE_CHECKING, Self

from hlt.analysis.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Spectrum(Result):
    """A smeared spectral density with its errors, in lattice units. The arrays run over `energy`.

    An energy without a result holds NaN. docs/outputs.md lists the attributes.
    """

    @classmethod
    def _of(cls, result: Result) -> Self:
        return cls(**{item.name: getattr(result, item.name) for item in fields(result)})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw ρ with its error bands, on new pyplot axes unless some are given."""
        from hlt.plots.notebook import plot_spectrum

        return plot_spectrum(self, ax)

    def _repr_png_(self) -> bytes:
        from hlt.plots.notebook import spectrum_png

        return spectrum_png(self)
