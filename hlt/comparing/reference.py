"""A result beside a tabulated curve, such as the measured R-ratio, smeared with its own kernel."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from hlt.arrays import TINY, Floats
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.comparing.tabulated import as_curve, smear_curve
from hlt.config.fields import Text
from hlt.config.outlines import TO_QUOTE, Outline
from hlt.config.per_row import ColumnNames
from hlt.details import Details, ReferenceMatch
from hlt.errors import HltError, within
from hlt.plots.chart import Curve, Panel, escape_dollars, find_range
from hlt.plots.spectra import FEWEST_FOR_A_BAND, energy_axis, pick_widths, spectrum_panel
from hlt.reading.side_tables import read_curve
from hlt.results.record import Result
from hlt.text import require_file

_UNITS = {"mev": "MeV", "gev": "GeV"}
_RESOLVED = 1e-3
"""A mode enters χ² if its eigenvalue of the correlation is above this share of the largest.
Smearing leaves the others next to no error, and they are known too poorly."""


class Reference(Kind):
    table: Text
    """A file with lines of an energy, a value and perhaps its error."""
    table_units: Literal["lattice", "MeV", "GeV"] | None = None
    """The table's energies are in these units: `lattice`, `MeV` or `GeV`. By default they are those
    that its heading states, or else those of the result."""
    table_columns: ColumnNames | None = None
    """A name for each column, in place of its heading, as in `[skip, E, value, error%]`."""

    COUNT = 1, 1
    FILES = ("table",)
    PREFERRED_RECIPES = TO_QUOTE

    def expected(self, members: Sequence[Outline]) -> Outline:
        require_file(Path(self.table))
        (member,) = members
        if member.blinding:
            raise HltError(f"'{member.name}' is blind, and a table beside it would give that away.")
        if self.table_units == "lattice" and member.in_mev:
            raise HltError("The result is in MeV, so `table_units` must be MeV or GeV.")
        if self.table_units in ("MeV", "GeV") and not member.in_mev:
            raise HltError(
                f"A table in {self.table_units} needs `units: physical`, and `dimension`."
            )
        return member

    def results(self, members: list[Member]) -> list[Result]:
        energy, values, errors, heading = read_curve(Path(self.table), self.table_columns)
        result_units = members[0].spectra[0].units
        units = self.table_units or _UNITS.get(heading, result_units)
        with within(f"{self.table}, with `table_units: {units}`"):
            if heading and (heading != units.lower() or result_units != "MeV"):
                raise HltError(
                    f"Its heading has the energies in {_UNITS.get(heading, heading)}. They must be "
                    "in the `table_units`, and MeV or GeV need `units: physical` and `dimension`."
                )
            energy, values = as_curve(energy * (1000 if units == "GeV" else 1), values)
            return [
                _compare_with_table(members[0], result, energy, values, errors)
                for result in members[0].spectra
            ]

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        name = " " + escape_dollars(Path(self.table).name)
        return [
            panel for result in pick_widths(results) for panel in _draw_against_table(result, name)
        ]


def _compare_with_table(
    member: Member, result: Result, energy: Floats, values: Floats, errors: Floats
) -> Result:
    """Return the result with the smeared table, and its distance from that, among its details.

    Where E⋆ and σ move along the table with the spacing, that joins the error of the scale.
    """
    smeared, covariance = smear_curve(member, result, energy, values, errors)
    if any(drifts := member.measure_drifts(result)):
        # The curve is made to end at 0, since a moved kernel may reach a little beyond it.
        closed = np.r_[energy[0], energy, energy[-1]], np.r_[0, values, 0]
        above, below = (
            smear_curve(
                member,
                replace(result, energy=result.energy * along, sigma=result.sigma * wider),
                *closed,
            )[0]
            for along, wider in 1 + np.outer([1, -1], drifts)
        )
        result = result.adding_scale_shift((below - above) / 2)
    return _with_pulls(result, smeared, covariance)


def _with_pulls(result: Result, smeared: Floats, of_table: Floats) -> Result:
    """Return the result with the pulls P = (ρ − smeared)/error, and with their χ².

    χ² = Σ (v·P)²/e runs over the eigenvectors v of the correlation whose eigenvalue e is resolved.
    It takes the energies without a flag, or all if none is without. `of_table` is the covariance
    of the smeared table.
    """
    from scipy.special import chdtrc

    covariance = result.covariance + of_table
    errors = np.sqrt(np.diag(covariance)) + TINY
    pulls, used = (result.rho - smeared) / errors, np.isfinite(result.rho)
    sound = used & ~result.poor_match & ~result.poor_fit
    used = sound if sound.any() else used
    variances, modes = np.linalg.eigh((covariance / errors / errors[:, None])[np.ix_(used, used)])
    kept = variances > _RESOLVED * variances[-1]
    chi2 = ((pulls[used] @ modes[:, kept]) ** 2 / variances[kept]).sum()
    match = ReferenceMatch(
        reference=smeared,
        reference_error=np.sqrt(np.diag(of_table)),
        pull=pulls,
        chi2=np.full(len(pulls), chi2),
        freedom=np.full(len(pulls), kept.sum()),
    )
    p_value = chdtrc(match.freedom, match.chi2)
    return result.with_method(p_value=p_value, details=Details(reference=match))


def _draw_against_table(result: Result, name: str) -> list[Panel]:
    """Return a panel of the result with the smeared table, and one of the pulls."""
    match, (xlabel, x) = result.details.reference, energy_axis(result)
    assert match is not None
    order, is_few = np.argsort(x), len(x) < FEWEST_FOR_A_BAND
    x, values, errors, pulls = (
        column[order] for column in (x, match.reference, match.reference_error, match.pull)
    )
    table = [Curve(name, x, values, errors, "points", "C1", "s")]
    if not is_few:
        table = [
            Curve("", x, values, errors, "band", "C1"),
            Curve(name, x, values, None, "dashed", "C1"),
        ]
    panel = spectrum_panel(replace(result, true=None))
    title = (
        rf"$\chi^2$ = {match.chi2[0]:.3g} for {match.freedom[0]:.0f} modes, "
        f"$p$ = {np.asarray(result.method.p_value)[0]:.2g}"
    )
    curves = [
        Curve(r"$\pm2$ errors", x[[0, -1]], np.zeros(2), 2.0, "band", "0.6"),
        Curve("pull", x, pulls, None, "points", "k"),
    ]
    return [
        replace(
            panel,
            curves=[*panel.curves, *table],
            ylim=find_range(panel.ylim or (), values, margin=0.02),
        ),
        Panel(
            xlabel,
            "(result − table)/error",
            curves,
            title,
            ylim=find_range(pulls, [-3, 3]),
            marked=panel.marked,
        ),
    ]
