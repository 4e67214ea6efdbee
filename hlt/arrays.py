"""Names for the kinds of array that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Balls = NDArray[Any]
"""An object array of `flint.arb`: each entry is a midpoint with a rigorous radius."""
