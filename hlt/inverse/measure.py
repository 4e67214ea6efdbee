"""The norm in which a built smearing function is compared with its target."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    """∫ dE e^(αE) from E₀ to `e_max`."""

    e0: float = 0.0
    alpha: float = 0.0
    e_max: float = math.inf
