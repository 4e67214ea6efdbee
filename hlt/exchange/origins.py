"""The user's own objects behind a result, through which it stays correlated with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import PrepareSettings
from hlt.correlator.folding import fold
from hlt.correlator.prepare import as_stated
from hlt.correlator.record import Correlator, Singles
from hlt.correlator.source_shift import arrangement, source_slices
from hlt.exchange.inputs import Data, is_gvar, is_pyerrors, observables
from hlt.reading.raw import Raw
from hlt.results.record import Result


@dataclass(frozen=True)
class MarkovChain:
    """The measurements of a pyerrors ensemble, folded."""

    first_time: int
    singles: Singles
    is_reweighted: bool
    matrix: Floats | None

    def fluctuations(self, result: Result) -> Floats:
        """Of ρ, as measurements × energies."""
        whole = self.matrix if result.uses_matrix and self.matrix is not None else self.singles.rows
        rows = whole[:, result.times - self.first_time].reshape(len(whole), -1)
        return (rows - rows.mean(axis=0)) @ result.coefficients.reshape(len(result.rho), -1).T


@dataclass(frozen=True)
class Gvars:
    first_time: int
    folded: Any
    """The correlator, as gvars."""


Origin = MarkovChain | Gvars | None


def origin_of(
    measurements: Any, raw: Raw, correlator: Correlator, settings: PrepareSettings
) -> Origin:
    first = int(correlator.times[0])
    if is_gvar(measurements):
        raw = as_stated(raw, settings)
        moved = arrangement(raw, source_slices(raw, settings), settings)
        values = (np.asarray(measurements)[moved.columns] * moved.signs).astype(object)
        times = moved.start + np.arange(values.shape[1])
        folded, _ = fold(values, times, settings.boundary, correlator.time_extent)
        return Gvars(first, settings.factor * folded[0])
    if correlator.singles is None:
        return None
    if is_pyerrors(measurements):
        slices = (item for item in observables(measurements) if item is not None)
        is_reweighted = any(np.array(item, object).flat[0].reweighted for item in slices)
    elif isinstance(measurements, Data) and any(own.stated_names for _, own in measurements._terms):
        is_reweighted = False
    else:
        return None
    is_reweighted |= settings.weights is not None
    return MarkovChain(first, correlator.singles, is_reweighted, correlator.matrix)
