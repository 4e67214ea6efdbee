"""The result as users get it."""

from collections.abc import MutableMapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

from hlt.arrays import Floats
from hlt.exchange import outputs
from hlt.exchange.origins import Origin
from hlt.results.budget import budget
from hlt.results.record import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False)
class Spectrum(Result):
    """A smeared spectral density with its errors, in lattice units. The arrays run over `energy`.

    An energy without a result holds NaN. docs/outputs.md lists the attributes.
    """

    _input: Origin = field(default=None, compare=False)

    @classmethod
    def _of(cls, result: Result, origin: Origin = None) -> Self:
        return cls(
            **{item.name: getattr(result, item.name) for item in fields(result)}, _input=origin
        )

    @property
    def budget(self) -> dict[str, Floats]:
        """The error by its causes, such as `scale`. They add in quadrature to `total`."""
        return budget(self)

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None, **style: Any) -> "Axes":
        """Draw ρ with its total and statistical errors, on new pyplot axes unless some are given.

        `style` is for matplotlib's `plot`, as in `color="k", linestyle="--"`.
        """
        from hlt.plots.notebook import plot_spectrum

        return plot_spectrum(self, ax, label, style)

    def to_pyerrors(self, systematic: bool = True) -> list[Any]:
        """An `Obs` for each energy, with the systematic errors as named sources.

        From a pyerrors correlator it has a fluctuation on each configuration, and so stays
        correlated with all else from that ensemble. Otherwise `stat` is a named source too.
        """
        return outputs.to_pyerrors(self, self._input, systematic)

    def to_gvar(
        self, systematic: bool = True, inputs: MutableMapping[str, Any] | None = None
    ) -> Any:
        """An array of gvars. From a correlator of gvars, it stays correlated with those.

        `inputs` is filled with the sources by name, as `gvar.fmt_errorbudget` takes them.
        """
        return outputs.to_gvar(self, self._input, systematic, inputs)

    def to_pandas(self) -> Any:
        """A `DataFrame` with the columns of spectrum.csv."""
        return outputs.to_pandas(self)

    def _repr_png_(self) -> bytes:
        from hlt.plots.notebook import spectrum_png

        return spectrum_png(self)
