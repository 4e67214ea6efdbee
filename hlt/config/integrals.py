"""The entries of `integrals`: a name, or a function of the energy."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from hlt.config.fields import Label, Length, Number, Section, Text, show, split_quantity
from hlt.config.levels import LEVELS
from hlt.errors import suggest

WINDOWS = {
    "g-2": (None, None),
    "g-2-short": (None, 0.4),
    "g-2-intermediate": (0.4, 1.0),
    "g-2-long": (1.0, None),
}
"""Each window of the muon's g − 2 is open between these times in fm (arXiv:1801.07224)."""
EDGE = "0.15 fm"
"""This is Δ, the width of a window's edges, unless the user gives another."""


_OPEN_ENDS = ("0", "0.0", "0 fm", "0.0 fm", "inf", ".inf", "end")


def _spell_unit(value: Any) -> Any:
    return {"mev": "MeV", "gev": "GeV"}.get(str(value).lower(), value)


_End = Annotated[
    Length | None, BeforeValidator(lambda end: None if str(end).lower() in _OPEN_ENDS else end)
]


class IntegralEntry(Section):
    name: Label | None = None
    """`g-2`, `g-2-short`, `g-2-intermediate` or `g-2-long`. With a `window` or a `file` it is
    any name, by default that of the function."""
    window: tuple[_End, _End] | None = None
    """A window of g − 2 between these times, as in `[0.2 fm, 0.8 fm]`. 0 or null is an open end."""
    edge: Length | None = None
    """The width Δ of the window's edges, in place of 0.15 fm."""
    free: Text | None = None
    """A file with the exact correlator of free quarks on the lattice, which tends to 1/(2π²t³). A
    window that closes is then multiplied by its free value in the continuum over that."""
    file: Text | None = None
    """A Python file."""
    function: (
        Annotated[str, Field(pattern=r"^[^\W\d]\w*$")] | SkipJsonSchema[Callable[..., Any]] | None
    ) = None
    """The function k(E) in it."""
    units: Annotated[Text, BeforeValidator(_spell_unit)] = "lattice"
    """Its E and the result are in these units: `lattice`, `MeV` or `GeV`."""
    dimension: Annotated[Number, Field(ge=-20, le=20)] | None = None
    """`MeV` and `GeV` need the mass dimension of the correlator, such as 3 for a current."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"name": value.lower().replace("−", "-").replace("_", "-")}
        return {"function": value} if callable(value) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        """Refuse an entry that is neither a built-in name nor a whole function with its units."""
        if self.function is None and self.file is None:
            if self.window and (self.name in (*WINDOWS, LEVELS, None) or not self._is_open):
                raise ValueError(
                    "a `window` needs a `name` of its own, and the earlier time first."
                )
            if not self.window and self.name not in WINDOWS:
                raise ValueError(
                    f"{show(self.name)} is unknown. {suggest(self.name or '', WINDOWS)}"
                )
            if self.units != "lattice" or self.dimension is not None:
                raise ValueError(f"`{self.name}` takes no `units` and no `dimension`.")
            if self.free and self.ends[1] is None:
                raise ValueError("`free` needs a window that closes, as `g-2-short` does.")
        elif self.window or self.edge or self.free:
            raise ValueError("`window`, `edge` and `free` are for g − 2, and not for a function.")
        elif (self.file is None) != callable(self.function) or self.function is None:
            raise ValueError("give both `file` and `function`.")
        elif self.label in (*WINDOWS, LEVELS):
            raise ValueError(f"`{self.label}` is built in. Give your function another name.")
        if self.units not in ("lattice", "MeV", "GeV"):
            raise ValueError(f"`units` is lattice, MeV or GeV, and not {show(self.units)}.")
        if (self.units == "lattice") != (self.dimension is None):
            raise ValueError("`units: MeV` or `GeV` and `dimension` go together.")
        return self

    @property
    def ends(self) -> tuple[float | None, float | None]:
        """Return the times in fm at which the window opens and closes, with None for never."""
        if not self.window:
            return WINDOWS[str(self.name)]
        opens, closes = (split_quantity(end)[0] if end else None for end in self.window)
        return opens, closes

    @property
    def description(self) -> str:
        """Return all that defines a window of g − 2 in words, or "" for a function."""
        if self.function is not None:
            return ""
        text = f"{self.ends[0] or 0} to {self.ends[1] or math.inf} fm"
        return f"{text}, edges of {self.edge or EDGE}" + ", with `free`" * bool(self.free)

    @property
    def _is_open(self) -> bool:
        """Return whether the window opens before it closes."""
        return (self.ends[0] or 0) < (self.ends[1] or math.inf)

    @property
    def label(self) -> str:
        """Return the name of the integral in results and messages."""
        function_name = (
            self.function
            if isinstance(self.function, str)
            else getattr(self.function, "__name__", "")
        )
        return self.name or (function_name if function_name.isidentifier() else "user")

    @property
    def value_unit(self) -> str:
        """Return `MeV` or `GeV` if the result is in a power of it, and otherwise ""."""
        return "" if self.units == "lattice" else self.units

    @property
    def is_physical(self) -> bool:
        """Return whether its value is the same number on every lattice, up to artefacts."""
        return self.function is None or self.units != "lattice"
