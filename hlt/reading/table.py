"""Gather the cells of a text file into an array."""

from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.arrays import Flags, Floats
from hlt.errors import HltError, warn
from hlt.reading.cells import COMPLEX, Dialect


class Table:
    """Rows of one length, gathered at eight bytes a value."""

    def __init__(self, path: Path, dialect: Dialect, most_columns: int = 4) -> None:
        """With up to `most_columns`, a line may be one slice and not a whole measurement."""
        self.path, self.dialect, self.most_columns = path, dialect, most_columns
        self._values = array("d")
        self._imaginary = array("d")
        self.line_numbers = array("q")
        self.width = 0

    def add(self, number: int, cells: list[str]) -> None:
        where = f"{self.path}, line {number}"
        if not self.line_numbers:
            self.width = len(cells)
        elif len(cells) != self.width:
            raise HltError(
                f"{where} has {len(cells)} values, but line {self.line_numbers[0]} has "
                f"{self.width}. Repair or remove the one that is wrong."
            )
        if self._imaginary or (not self.line_numbers and COMPLEX.fullmatch("".join(cells[-1:]))):
            parts = [own.groups() if (own := COMPLEX.fullmatch(c)) else (c, "0") for c in cells]
            self._imaginary.extend(self.dialect.numbers([own[1] for own in parts], where))
            cells = [own[0] for own in parts]
        self._values.extend(self.dialect.numbers(cells, where, may_lack=True))
        self.line_numbers.append(number)
        count = len(self.line_numbers)
        if len(self._values) > limits.VALUES or (
            self.width > self.most_columns and count > limits.SLICES
        ):
            limits.check_shape(max(count, self.width), min(count, self.width - 1), str(self.path))

    def finish(self, lacking: Callable[[Floats], Flags] | None = None) -> Floats:
        """`lacking` says where the values may be NaN, as on a slice that no measurement has."""
        if not self.width:
            raise HltError(f"{self.path} holds no values.")
        values = np.frombuffer(self._values).reshape(-1, self.width)
        if (is_nan := np.isnan(values)).any():
            for row, column in np.argwhere(is_nan & ~lacking(values) if lacking else is_nan)[:1]:
                raise HltError(
                    f"{self.path}, line {self.line_numbers[row]}: value {column + 1} is 'nan', not "
                    "a finite number. Repair or remove the line."
                )
        if self._imaginary and not lacking and any(self._imaginary):
            raise HltError(f"{self.path} holds complex numbers, where real ones belong.")
        return values

    @property
    def imaginary(self) -> Floats | None:
        """Of cells that are complex numbers."""
        return np.frombuffer(self._imaginary).reshape(-1, self.width) if self._imaginary else None


def check_ending(values: Floats, path: Path, line: int | None) -> None:
    """A file that stops without a line ending may have been cut inside its last number."""
    if line is None:
        return
    others, last = values[:-1, -1], values[-1, -1]
    if len(others) > 3 and abs(last - others.mean()) > 10 * np.ptp(others) > 0:
        raise HltError(
            f"{path}, line {line} ends the file without a line ending, and its last value is "
            "far from those above. If the file was cut, remove the line; if not, end it."
        )
    warn(
        "cut-file", f"{path.name} ends without a line ending. Check that its last number is whole."
    )


def whole_columns(values: Floats) -> Flags:
    return np.asarray(np.isnan(values).all(axis=0)) & (len(values) > 1)
