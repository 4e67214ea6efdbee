"""A tabulated curve: lines of an energy, a value and perhaps its error."""

from pathlib import Path

import numpy as np

from hlt.arrays import Floats
from hlt.errors import HltError
from hlt.reading.source import read_with_header


def read_curve(path: Path) -> tuple[Floats, Floats, Floats]:
    table, header = read_with_header(path)
    if len(header) == table.shape[1] > 2 and not header[0]:  # pandas' count of the lines
        table = table[:, 1:]
    if table.shape[1] not in (2, 3) or np.iscomplexobj(table):
        raise HltError(
            f"{path} has {table.shape[1]} columns. Each line needs a real energy and value, and "
            "may add the value's error."
        )
    errors = table[:, 2] if table.shape[1] == 3 else np.zeros(len(table))
    if not (errors >= 0).all():
        raise HltError(f"{path} has an error that is negative or missing, in its third column.")
    return table[:, 0], table[:, 1], errors
