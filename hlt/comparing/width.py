"""σ → 0: at each energy, correlated fits of ρ(σ) = ρ + Σ c_k σ^(p_k) over the widths."""

from dataclasses import replace

import numpy as np

from hlt.arrays import Flags, Floats
from hlt.comparing.averaging import POOR_FIT, Fit, Model, average, fit
from hlt.comparing.linear import combination, combined_sources, covariance, flagged, onsets
from hlt.comparing.matching import Member
from hlt.config.comparisons import Comparison
from hlt.config.quantities import series_in_sigma, thresholds_of
from hlt.errors import warn
from hlt.inverse.kernels import KERNELS, width_in_energy
from hlt.results.budget import Sources, budget, entry_of, systematic_sources
from hlt.results.record import Result

_COMMON = ("volume", "continuum")
"""These errors are estimated anew at each width, but are one error."""
_CLEAR_OF_A_THRESHOLD = 2.0
"""In smallest widths."""
_NEARBY = 1.5
"""In smallest widths."""
_LONGEST = 0.15
"""The largest change from the smallest width to the limit, as a share of ρ."""


def zero_width(member: Member, comparison: Comparison) -> Result:
    """Fits of each order, with and without the largest widths, are averaged.

    They weight the widths by their covariance, but with the errors of reconstruction on its
    diagonal: with their correlations, the weights would lean on differences between widths that a
    short series cannot follow. The limit's error does use those correlations.
    """
    spectra, (powers, terms) = member.spectra, series_in_sigma(comparison, member.quantity)
    first, widths = spectra[0], np.array([spectrum.sigma for spectrum in spectra])
    design = (widths[:, None] / widths[-1]) ** np.array([0, *powers])
    values = np.stack([spectrum.rho for spectrum in spectra], axis=-1)
    matrix = covariance(spectra, apart=["reconstruction"], omit=_COMMON)

    def fitted(order: int, count: int) -> Fit:
        model = Model(
            design * (np.arange(len(powers) + 1) <= order), np.arange(len(widths)) < count
        )
        return fit(model, values, matrix)

    orders = [terms] if comparison.terms or comparison.powers else range(1, len(powers) + 1)
    choices = [(k, n) for k in orders for n in range(k + 2, len(widths) + 1)]
    fits = [fitted(*choice) for choice in choices]
    mean = average(fits, covariance(spectra, omit=_COMMON))
    # What one more power would change, or one fewer at the end of the series.
    beside = [fitted(k + 1 if k < len(powers) else k - 1, n) for k, n in choices]
    changes = [
        two.parameters[:, 0] - one.parameters[:, 0] for one, two in zip(fits, beside, strict=True)
    ]
    reach = width_in_energy(first.kernel, first.energy, first.sigma)
    # A change may pass through 0 at one energy, though the bias there does not.
    truncation = _largest_nearby(
        np.abs((mean.chances * changes).sum(axis=0)), first, reach * _NEARBY
    )

    sources = combined_sources(spectra, mean.weights, first.across_widths == "same") | _common(
        spectra
    )
    sources[f"width {member.name}"] = np.hypot(mean.spread, truncation)[None]
    p_value = (mean.chances * [own.p_value for own in fits]).sum(axis=0)
    limit = replace(
        combination(spectra, mean.weights, sources),
        sigma=0.0,
        p_value=p_value,
        # The limit is no better matched than the easiest of its widths.
        **{key: getattr(spectra[-1], key) for key in ("delta", "mismatch", "unresolved", "times")},
        # The widths of one recipe share their slices, so their coefficients combine as ρ does.
        coefficients=np.einsum("we...,ew->e...", [s.coefficients for s in spectra], mean.weights),
        details={
            "powers": np.array([0, *powers], float),
            "series": mean.parameters / widths[-1] ** np.array([0, *powers]),
        },
    )
    thresholds = [*thresholds_of(comparison, member.quantity), *filter(None, onsets(first))]
    gaps = np.sort(np.abs(first.energy - first.energy[:, None]), axis=1)[:, 1:2]
    is_peak = first.kernel in KERNELS and KERNELS[first.kernel].is_peak
    if (
        is_peak
        and comparison.thresholds is None
        and not (gaps.size and (gaps[:, 0] <= reach).all())
    ):
        warn(
            "The energies are further apart than the smallest width, so a threshold near them "
            "may go unnoticed. Add energies, or give `thresholds`, which may be an empty list."
        )
    distances = np.abs(first.energy - np.array(thresholds)[:, None])
    return flagged(
        limit,
        poor_width_fit=p_value < POOR_FIT,
        near_threshold=(distances < _CLEAR_OF_A_THRESHOLD * reach).any(axis=0),
        unsettled=_is_unsettled(limit, first, reach),
    )


def _common(spectra: list[Result]) -> Sources:
    """At each energy, from the width where it is largest."""
    each, common = list(map(systematic_sources, spectra)), {}
    for name in (name for name in each[0] if entry_of(name) in _COMMON):
        rows = np.array([own[name] for own in each])
        common[name] = np.take_along_axis(rows, np.abs(rows).argmax(axis=0)[None], axis=0)[0]
    return common


def _largest_nearby(values: Floats, spectrum: Result, reach: Floats) -> Floats:
    is_near = np.abs(spectrum.energy - spectrum.energy[:, None]) <= reach[:, None]
    return np.where(is_near, np.nan_to_num(values), 0).max(axis=1) + 0 * values


def _is_unsettled(limit: Result, narrowest: Result, reach: Floats) -> Flags:
    """Where ρ still changes fast with σ, it has structure that no width resolves."""
    change, errors = np.abs(limit.rho - narrowest.rho), budget(limit)
    # Where the noise explains the change, the error covers it.
    change *= change > np.hypot(errors["statistics"], errors.get("reconstruction", 0))
    share = change / (np.maximum(np.abs(narrowest.rho), np.abs(limit.rho)) + 1e-300)
    return _largest_nearby(share, limit, reach) > _LONGEST
