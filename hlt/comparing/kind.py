"""What every kind of comparison does. A kind adds its settings, its function and its figure."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import ClassVar

import numpy as np

from hlt.comparing.members import Member, SourceData
from hlt.comparing.shared_scale import equalise_shared_scales
from hlt.config.comparisons import Comparison
from hlt.config.corrections import ONE_WIDTH
from hlt.config.fields import split_quantity
from hlt.config.levels import LEVELS
from hlt.config.units import warn_if_mixed
from hlt.errors import HltError, Notice, collect_warnings, listing, warn
from hlt.plots.chart import Chart, Panel
from hlt.plots.comparisons import comparison_charts, pick_energies
from hlt.plots.integrals import quote_integral, values_panel
from hlt.plots.spectra import pick_widths, spectrum_panel
from hlt.results.conversion import in_mev
from hlt.results.corrections import add_corrections
from hlt.results.pairing import Streams, pair_results, scale_free_hash
from hlt.results.record import LIMIT_FLAGS, Result
from hlt.storage.records import Provenance
from hlt.widths import has_width, rank_width


class Kind(Comparison):
    """A kind of comparison makes results from those of its members, and draws them."""

    MIXES_NUMBERS: ClassVar[bool] = False
    """If this is set, a member that is one number goes with members that are densities."""

    def results(self, members: list[Member]) -> list[Result]:
        """Return the new results. The members have one recipe and unit, and are in order of σ."""
        return []

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        """Return the panels of the figure, in which `titles` stand for the members."""
        return list(map(spectrum_panel, pick_widths(results)))

    def rows_to_show(self, result: Result, count: int) -> list[int]:
        """Return the positions of `journal.energies`, or else of `count` energies without a
        flag."""
        if not (self.journal and self.journal.energies):
            return pick_energies(result, count).tolist()
        warn_if_mixed("journal.energies", self.journal.energies)
        wanted = (
            result.energy_units(energy, "journal.energies") for energy in self.journal.energies
        )
        return list(
            dict.fromkeys(int(np.abs(result.energy - energy).argmin()) for energy in wanted)
        )

    def number_panels(
        self, members: list[Member], result: Result, titles: list[str]
    ) -> list[Panel]:
        """Return the panels for an integral or a level: by default, it beside its members."""
        integrals = [member.spectra[0] for member in members]
        return [values_panel([*titles, "result"], [*integrals, result], quote_integral(result))]

    def derive_correlator(self, members: list[Member]) -> SourceData | None:
        """Return the correlator of the results, if this kind makes one from those of its
        members."""
        return None

    def read_members(self, folders: Sequence[Path], content: str) -> list[Member]:
        """Read this density, integral or `LEVELS` of each member, or the number picked from it."""
        return [
            Member.read(folder, pick.content).keep_only(pick.name)
            if pick
            else Member.read(folder, content)
            for folder, pick in zip(folders, self.picks, strict=True)
        ]

    def select(self, members: list[Member]) -> list[Member]:
        """Keep one recipe, convert the units, and check that everything else agrees."""
        kinds = {result.is_integral for member in members for result in member.spectra}
        if True in kinds and (
            (False in kinds and not self.MIXES_NUMBERS) or not self.TAKES_INTEGRALS
        ):
            raise HltError("Integrals go only with each other, in a sum or a limit in L or in a.")
        recipe, chosen = self.check([member.outline for member in members]).recipes[0], []
        for member, dimension in zip(members, self.dimensions, strict=True):
            spectra = sorted(
                (spectrum for spectrum in member.spectra if spectrum.recipe in (recipe, LEVELS)),
                key=lambda spectrum: rank_width(spectrum.sigma),
            )
            if self.units == "physical":
                spectra = [in_mev(spectrum, dimension) for spectrum in spectra]
            chosen.append(replace(member, spectra=spectra))
        return chosen

    def charts(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> dict[str, Chart | None]:
        """Return the charts of the comparison, by name."""

        def without_spacing(spectra: list[Result]) -> list[Result]:
            """Drop the spacing of results in lattice units, so that the axes match the table."""
            return [
                result if result.units == "MeV" else replace(result, lattice_spacing=None)
                for result in spectra
            ]

        members = [
            replace(member, spectra=without_spacing(member.spectra))
            for member in self.select(members)
        ]
        kind = self
        if self.journal and self.journal.energies and results:
            # These may be in MeV, which needs the spacing that the axes drop.
            warn_if_mixed("journal.energies", self.journal.energies)
            wanted = [results[0].energy_units(e, "journal.energies") for e in self.journal.energies]
            journal = self.journal.model_copy(update={"energies": wanted})
            kind = self.model_copy(update={"journal": journal})
        results = without_spacing(results)
        dimension = (results or members[0].spectra)[0].dimension
        return comparison_charts(kind.panels(members, results, titles), results, dimension)

    def compare(self, name: str, members: list[Member], streams: Streams) -> Member:
        """Make the comparison. Its results get all members' warnings, and the first one's settings.

        After the members come the levels of each ensemble that their parameters are taken from.
        """
        with collect_warnings() as notices:
            count = len(self.members)
            members = equalise_shared_scales(members) if self.IS_CORRELATED else members
            members = self.select(members[:count]) + members[count:]
            paired = pair_results([(member.key, member.spectra) for member in members], streams)
            members = [
                replace(member, spectra=group)
                for member, group in zip(members, paired, strict=True)
            ]
            lenders = {lender.name: lender for lender in members[count:]}
            members = [
                member.with_parameters(self.choose_parameters(member.stated_parameters), lenders)
                for member in members[:count]
            ]
            for member, dimension in zip(members, self.dimensions, strict=True):
                if self.units == "physical" and self.dimension is not None:
                    _check_dimension(member, dimension)
                for notice in (warning for result in member.spectra for warning in result.warnings):
                    _inherit_warning(notice, member)
            if self.IS_CORRELATED:
                warn_of_unpaired(members, streams)
            results = self.results(members)
            if len(results) > 1 and any(entry.table for entry in self.corrections.values()):
                raise HltError(ONE_WIDTH)
            results = [add_corrections(result, self.corrections) for result in results]
            _warn_of_flags(results)
        hashes = [member.provenance.input_hash for member in members]
        first = members[0].provenance.settings
        history = [*first.get("comparisons", []), self.recorded() | {"hashes": hashes}]
        input_hash = hashlib.sha256("".join(hashes).encode()).hexdigest()
        label = max((member.spectra[0].label for member in members), key=len)
        results = [replace(result, label=label, warnings=notices) for result in results]
        provenance = Provenance(input_hash, first | {"comparisons": history}, notices)
        return Member(
            name, results, provenance, self.derive_correlator(members), lenders=members[0].lenders
        )


def _check_dimension(member: Member, dimension: float) -> None:
    """Warn if a result that is in MeV already is asked for another dimension, which it cannot
    get."""
    kept, is_integral = member.spectra[0].dimension, member.spectra[0].is_integral
    if kept is not None and kept != dimension and not is_integral:
        warn(
            "dimension-kept",
            f"'{member.name}' is in MeV already, and keeps its `dimension: {kept:g}`. For "
            f"{dimension:g}, change the comparison that made it.",
        )


def _inherit_warning(notice: Notice, member: Member) -> None:
    """Pass on a member's warning, unless it is about another recipe.

    The warning names the member that it was first about.
    """
    if notice.scope.get("recipe", member.spectra[0].recipe) == member.spectra[0].recipe:
        origin = notice.scope.get("member")
        text = notice if origin else f"From '{member.name}': {notice}"
        warn(notice.code, text, member=origin or member.name)


def _warn_of_flags(results: list[Result]) -> None:
    """Warn of each reason why a limit may be wrong, with the energies that it concerns."""
    for name in dict.fromkeys(name for result in results for name in result.limit_flags):
        if failed := [result for result in results if result.flags[name].any()]:
            (first, *others), text = failed, LIMIT_FLAGS[name]
            where = f"at E = {listing(first.energy[first.flags[name]], 4)}"
            where += f", for σ = {first.describe_width(4)}" * has_width(first.sigma)
            where += f" and {len(others)} more" * bool(others)
            where = f"for `{first.kernel}`" if first.is_integral else where
            warn(name.replace("_", "-"), f"{text[0].upper()}{text[1:]} {where}.")


def warn_of_unpaired(members: list[Member], streams: Streams) -> None:
    """Warn if two members of one spacing count as independent, though they may not be.

    There is no warning if the user has said that their configurations differ.
    """
    known = [
        (member, stream, correlators[member.key])
        for member in members
        for stream, correlators in streams.items()
        if member.key in correlators and not correlators[member.key].element.is_exact
    ]
    for (one, stream_one, correlator), (two, stream_two, other) in combinations(known, 2):
        a, b = (split_quantity(member.spectra[0].lattice_spacing or 0)[0] for member in (one, two))
        if (stream_one[1] and stream_two[1]) or not math.isclose(a, b, rel_tol=1e-3):
            continue
        if stream_one != stream_two:
            cause = "Otherwise give both the same one."
        elif "covariance" in (correlator.element.kind, other.element.kind) and scale_free_hash(
            correlator
        ) != scale_free_hash(other):
            cause = "Otherwise give their measurements or samples, or add the correlators first."
        elif (correlator.element.kind == "bootstrap") != (other.element.kind == "bootstrap"):
            cause = "Otherwise give the measurements of both, or the same bootstrap samples."
        else:
            continue
        warn(
            "unknown-correlation",
            f"'{one.name}' and '{two.name}' count as independent, though they may be on the same "
            f"configurations. If they are not, give each its own `gauge_ensemble`. {cause}",
        )
        return
