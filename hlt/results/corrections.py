"""Add corrections that were computed elsewhere to a result. Each is an entry of its budget."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from hlt.arrays import Floats, digest
from hlt.config.corrections import ANY, LEVEL, OF_THE_DENSITY, Correction
from hlt.config.fields import split_error
from hlt.errors import HltError, listing, within
from hlt.reading.side_tables import read_curve
from hlt.results.budget import CORRECTION
from hlt.results.record import Result


def add_corrections(
    result: Result, corrections: Mapping[str, Correction], blinding: float = 1.0
) -> Result:
    """Return ρ + Σ c over the corrections that concern this result.

    Each c is multiplied by the factor `blinding`, as the data are. Its error is not, or the budget
    would give that factor away.
    """
    key = result.kernel if result.is_integral else OF_THE_DENSITY
    for name, correction in corrections.items():
        if correction.table and not result.is_integral:
            with within(f"`corrections.{name}`"):
                value, error = _interpolate_table(correction, result)
            quoted = digest(value, error)
        elif (stated := correction.values.get(key, correction.values.get(ANY))) is not None:
            value, error = (np.full(len(result.rho), part) for part in split_error(stated))
            quoted = str(stated)
        else:
            continue
        # The error of a shared source moves all its corrections by the same share of themselves.
        shift = np.where(value < 0, -error, error)
        source = CORRECTION + (
            f"{correction.source} shared" if correction.source else f"{name} {quoted}"
        )
        result = _shift(result, blinding * value).widened(error)
        result = result.adding_sources({source: shift[None]})
    return result


def require_corrected_levels(corrections: Mapping[str, Correction], levels: list[Result]) -> None:
    """Refuse a correction of a level's quantity that is not among these results."""
    names = [level.kernel for level in levels]
    for name, correction in corrections.items():
        for key in (key for key in correction.values if LEVEL.fullmatch(key) and key not in names):
            raise HltError(f"`corrections.{name}`: there is no `{key}`, but only {listing(names)}.")


def _shift(result: Result, value: Floats) -> Result:
    """Return the result with a value added to it, and to all that is drawn or quoted beside it."""
    errors, bounds, intervals = result.errors, result.bounds, result.method.intervals
    if bounds and bounds.lower is not None and bounds.upper is not None:
        bounds = replace(bounds, lower=bounds.lower + value, upper=bounds.upper + value)
    if scan := result.details.cut_scan:
        curves = {
            k: v + np.array([value, [0]]) for k, v in scan._asdict().items() if np.ndim(v) == 2
        }
        result = result.with_details(cut_scan=scan._replace(**curves))
    if fit := result.details.posterior:
        result = result.with_details(
            posterior=fit._replace(posterior_draws=fit.posterior_draws + value)
        )
    errors = replace(errors, samples=errors.samples + value)
    shifted = replace(result, rho=result.rho + value, errors=errors, bounds=bounds, true=None)
    return shifted.with_method(intervals=None if intervals is None else intervals + value)


def _interpolate_table(correction: Correction, result: Result) -> tuple[Floats, Floats]:
    """Return a table's values and errors at the result's energies, along straight lines."""
    energies, values, errors, heading = read_curve(
        Path(str(correction.table)), correction.table_columns
    )
    units = (correction.table_units or heading or result.units).lower()
    if heading not in ("", units) or units not in ("lattice", "mev", "gev"):
        raise HltError(
            f"The heading of {correction.table} has its energies in {heading}, not {units}."
        )
    if units == "lattice" and result.units == "MeV":
        raise HltError("The result is in MeV, so `table_units` must be MeV or GeV.")
    energies = energies * (1 if units == "lattice" else result.energy_units(f"1 {units}", "table"))
    order, margin = np.argsort(energies, kind="stable"), 1e-9 * np.abs(energies).max()
    if (
        result.energy.min() < energies.min() - margin
        or result.energy.max() > energies.max() + margin
    ):
        raise HltError(
            f"{correction.table} runs from {energies.min():.4g} to {energies.max():.4g}, but the "
            f"energies from {result.energy.min():.4g} to {result.energy.max():.4g}, in the units "
            "of the result. Extend it, or check `table_units`."
        )
    errors = errors.repeat(len(values) // len(errors))
    value, error = (
        np.interp(result.energy, energies[order], part[order]) for part in (values, errors)
    )
    return value, error
