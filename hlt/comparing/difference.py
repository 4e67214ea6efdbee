"""The difference of two correlators on the same configurations.

The rows are subtracted, and the recipe then runs on the difference. Subtracting two finished
results would be worse: each is smeared with a slightly different function, and that mismatch,
times the whole of ρ, can exceed a small effect such as QED's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import TINY
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member, SourceData
from hlt.config.outlines import Outline
from hlt.config.settings import AnalysisSettings
from hlt.config.widths import AUTO, state_width
from hlt.correlator.record import Correlator
from hlt.errors import HltError, warn
from hlt.fitting.slices import choose_slices
from hlt.fitting.splitting import fit_mass_splitting
from hlt.pipeline import Run
from hlt.plots.chart import TIME, Curve, Panel, escape_dollars
from hlt.plots.spectra import spectrum_panel
from hlt.publishing.latex import format_value_error
from hlt.results.budget import ENTRIES, entry_of, size_of
from hlt.results.conversion import in_mev
from hlt.results.propagation import combine_linearly, common_scale_error
from hlt.results.record import Result
from hlt.widths import rank_width

_SETTINGS_OF_A_DIFFERENCE: dict[str, Any] = {
    "positive": False,
    "bounds": None,
    "lattice_spacing_error": None,
    "lattice_spacing_shared_error": None,
    "factor_error": None,
    "factor_parts": [],
    "stated_errors": {},
    "variations": {},
    "variations_in_budget": False,
}
"""A difference need not be positive, and takes the errors of its inputs from the members."""


def subtract(first: Correlator, second: Correlator) -> Correlator:
    """Return first − second, row by row, and warn if the two are hardly correlated."""
    if first.line or second.line:
        raise HltError(
            "A `difference` does not go with `boundary: fermion` or `boson`. Take a `sum` with a "
            "factor of −1, which keeps the correlations."
        )
    both, size = first.element.align(second.element), len(first.times)
    for key in ("boundary", "time_extent", "times", "partner_sign"):
        if not np.array_equal(getattr(first, key), getattr(second, key)):
            raise HltError(f"A difference needs the same configurations, but their `{key}` differ.")
    change = both.map(lambda rows: rows[:, :size] - rows[:, size:])
    if not change.error.any():
        raise HltError("The two correlators have the same fluctuations. Are they the same data?")
    apart = np.hypot(first.element.error, second.element.error) + TINY
    if np.median(change.error / apart) > 0.9:
        warn(
            "uncorrelated",
            "The two correlators are hardly correlated. Are their rows in the same order?",
        )
    states = None
    if first.states is not None and second.states is not None:
        states = np.hstack([first.states, second.states * [[1], [-1]]])
    model = first.model or second.model
    return replace(first.of(change), model=model and model._replace(states=states))


class Difference(Kind):
    COUNT = 2, 2
    TAKES_CORRELATORS = True

    def expected(self, members: Sequence[Outline]) -> Outline:
        if len({member.lattice_spacing for member in members}) > 1:
            raise HltError(
                "A difference subtracts the correlators in lattice units, so both need the same "
                "`lattice_spacing`. For two spacings, use `kind: sum` with `factors: [1, -1]`."
            )
        return super().expected(members)

    def derive_correlator(self, members: list[Member]) -> SourceData:
        """Return the difference of the two correlators, with the lower of their two E₀."""
        correlators, grounds = zip(*map(_require_data, members), strict=True)
        floor = min(ground.e0 if ground.floor is None else ground.floor for ground in grounds)
        ground = replace(
            grounds[0], e0=min(ground.e0 for ground in grounds), floor=floor, weight=None
        )
        return SourceData(subtract(*correlators), ground)

    def results(self, members: list[Member]) -> list[Result]:
        """Analyse the difference as a density of both signs, with the first member's settings."""
        first, (change, ground) = members[0], self.derive_correlator(members)
        recorded = first.provenance.settings | ({"kernel": first.kernel} if first.kernel else {})
        plain = Run(AnalysisSettings.pick(recorded))
        plain = plain.but(recipe=[first.spectra[0].recipe], **_SETTINGS_OF_A_DIFFERENCE)
        if AUTO in plain.settings.sigma:
            # The members' widths are kept, which the lower E₀ of the two could change.
            unit = "MeV" * (self.units == "physical")
            plain = plain.but(sigma=[state_width(result.sigma, unit) for result in first.spectra])
        plain = plain.given(ingest=_require_data(first).correlator, mass=ground)
        # The difference may vanish at t = 0. So its typical share of C, times C(0), normalises B.
        sizes = [np.hypot(*series.element.moments[:2]) for series in (change, plain["ingest"])]
        share = float(np.median(sizes[0] / (sizes[1] + TINY)))
        run = plain.given(ingest=change, mass=ground)
        setup = replace(run["setup"], is_difference=True)
        jobs = [
            replace(job, workspace=setup.workspace, norm=job.norm * share) for job in plain["jobs"]
        ]
        results = run.given(setup=setup, jobs=jobs)["combine"]
        results.sort(key=lambda result: rank_width(result.sigma))
        if self.units == "physical":
            results = [in_mev(result, self.dimensions[0]) for result in results]
        correlators, grounds = zip(*map(_require_data, members), strict=True)
        sliced = [choose_slices(correlator, run.settings)[0] for correlator in correlators]
        splitting = fit_mass_splitting(sliced, grounds)
        results = [result.with_details(splitting=splitting) for result in results]
        return list(map(_with_input_errors, results, *(member.spectra for member in members)))

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        minus = escape_dollars(" − ".join(titles))
        panels = [
            replace(panel, title=f"{minus}\n{panel.title}")
            for panel in map(spectrum_panel, results)
        ]
        if not (splitting := results[0].details.splitting):
            return panels
        (mass, error), (t, values, errors), window = splitting
        curves = [
            Curve("difference of the effective masses", t, values, errors, "points", "k"),
            Curve("its plateau", window, np.full(2, mass), error, "dark band", "C1"),
            Curve("", t[[0, -1]], np.full(2, mass), kind="dotted", colour="C1"),
        ]
        title = f"$a\\Delta m_0$ = {format_value_error(mass, error, latex=False)}"
        reach = 8 * max(np.median(errors), error)
        return [
            *panels,
            Panel(
                TIME, r"$a\Delta m_\mathrm{eff}$", curves, title, ylim=(mass - reach, mass + reach)
            ),
        ]


def _require_data(member: Member) -> SourceData:
    """Return the correlator and the ground state of a member, or refuse one that has none."""
    if member.data is None or "comparisons" in member.provenance.settings:
        raise HltError(
            f"A difference subtracts two correlators, but '{member.name}' does not come with one. "
            "To subtract finished results, use `sum` with `factors: [1, -1]`."
        )
    for key in filter(member.provenance.settings.get, ("known", "corrections")):
        raise HltError(
            f"A difference subtracts whole correlators, but '{member.name}' has `{key}`. Leave "
            "that out, or subtract the finished results, by `sum` with `factors: [1, -1]`."
        )
    return member.data


def _with_input_errors(result: Result, one: Result, two: Result) -> Result:
    """Return the difference with its members' errors of the inputs, which cancel where shared."""
    result = replace(result, sigma_rule=one.sigma_rule)
    both = combine_linearly([1.0, -1.0], [one, two]).errors.systematic
    if not (
        inputs := {name: rows for name, rows in both.items() if entry_of(name) != "reconstruction"}
    ):
        return result
    ground = result.ground._replace(error=one.ground.error)
    result = replace(result, ground=ground, scale_error=common_scale_error([one, two]))
    return result.widened(size_of(inputs, *ENTRIES)).adding_sources(inputs)
