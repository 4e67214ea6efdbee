"""a → 0: ρ_r(a) = ρ + Σ c_rk·a^(p_k) for each regularisation r, with one limit for all."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from hlt.arrays import Flags, Floats, Integers
from hlt.comparing.averaging import POOR_FIT, Model, average, fit
from hlt.comparing.linear import combination, combined_sources, covariance, flagged
from hlt.comparing.matching import Member
from hlt.config.comparisons import Comparison
from hlt.config.fields import split_quantity
from hlt.config.quantities import series_in_spacing
from hlt.errors import warn
from hlt.results.budget import size_of
from hlt.results.record import Result

_MOST_CUTS = 2
_FARTHEST = 3.0
"""In errors of the limit: how far it may lie from the nearest result at a finest spacing."""
_SHORTEST_LEVER = 1.4
"""The least ratio of a², from the finest spacing to the coarsest."""


def continuum(members: list[Member], comparison: Comparison) -> list[Result]:
    powers = series_in_spacing(comparison, [member.quantity for member in members])
    spacings = np.array([split_quantity(m.spectra[0].lattice_spacing)[0] for m in members])
    groups = np.array([k for k, names in enumerate(comparison.groups.values()) for _ in names])
    models, volume = _models(spacings, groups, powers), _common_volume(members, spacings)
    source = f"continuum {', '.join(member.name for member in members)}"
    finest = np.array(
        [a == spacings[groups == k].min() for a, k in zip(spacings, groups, strict=True)]
    )
    is_short = (spacings.max() / spacings.min()) ** 2 < _SHORTEST_LEVER
    limits = []
    for results in zip(*(member.spectra for member in members), strict=True):
        values, matrix = np.stack([item.rho for item in results], axis=-1), covariance(results)
        fits = [fit(model, values, matrix) for model in models]
        mean = average(fits, matrix)
        sources = combined_sources(results, mean.weights) | {source: mean.spread[None]}
        limit = combination(results, mean.weights, sources)
        p_value = (mean.chances * [own.p_value for own in fits]).sum(axis=0)
        distance = np.abs(values[:, finest] - limit.rho[:, None]).min(axis=1)
        # An input's error moves the limit together with the data, and so does not count here.
        inputs = sum(size_of(sources, entry) ** 2 for entry in ("scale", "normalisation"))
        unit = np.sqrt(np.maximum(limit.total**2 - inputs, 0))
        slopes = mean.parameters[:, 1:].reshape(len(values), -1, len(powers))
        details = {
            "powers": np.array(powers),
            "slopes": slopes / spacings.max() ** np.array(powers),
        }
        limit = replace(
            limit, p_value=p_value, lattice_spacing=None, volume=volume, details=details
        )
        limit = replace(limit, mass=None, mass_error=None, scale_error=0.0)
        limits.append(
            flagged(
                limit,
                poor_continuum_fit=p_value < POOR_FIT,
                long_extrapolation=(distance > _FARTHEST * unit) | is_short,
            )
        )
    return limits


def _models(spacings: Floats, groups: Integers, powers: list[float]) -> list[Model]:
    """Each regularisation with none to all of the powers, and cuts on the coarsest spacings."""
    count, x = groups.max() + 1, spacings / spacings.max()
    terms = (groups[:, None] == np.arange(count))[..., None] * x[:, None, None] ** np.array(powers)
    models = []
    for cut in np.unique(spacings)[::-1][: _MOST_CUTS + 1]:
        kept = spacings <= cut
        for orders in product(range(len(powers) + 1), repeat=count):
            used = np.arange(len(powers)) < np.array(orders)[:, None]
            if _can_be_judged(spacings, groups, kept, orders):
                design = (terms * used).reshape(len(x), -1)
                models.append(Model(np.column_stack([np.ones(len(x)), design]), kept))
    return models


def _can_be_judged(
    spacings: Floats, groups: Integers, kept: Flags, orders: tuple[int, ...]
) -> bool:
    """Each regularisation fixes its own curve, and some spacing is left over to test them."""
    counts = [len(np.unique(spacings[kept & (groups == k)])) for k in range(len(orders))]
    is_determined = all(count > max(order, 1) for count, order in zip(counts, orders, strict=True))
    return is_determined and len(np.unique(spacings[kept])) > max(*orders, 1) + 1


def _common_volume(members: list[Member], spacings: Floats) -> float | None:
    """L in fm, where all know theirs."""
    volumes = [member.spectra[0].volume for member in members]
    if None in volumes:
        return None
    sizes = np.array(volumes) * spacings
    if math.isfinite(sizes.min()) and sizes.max() > 1.1 * sizes.min():
        warn(f"L runs from {sizes.min():.3g} to {sizes.max():.3g} fm. Take L → ∞ first.")
    return float(sizes.mean())
