"""L → ∞ at fixed σ: the largest volume, with an error from the step to the next largest.

A smeared density approaches its limit faster than any power of 1/L, but with oscillations, so
no extrapolation is attempted. With D the step and P its statistical pull, the added error is
|D|·erf(|P|/√2).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from hlt.arrays import TINY
from hlt.comparing.averaging import POOR_FIT
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.comparing.overlay import overlay_one_width
from hlt.comparing.truth import with_truth
from hlt.config.fields import Number, to_list
from hlt.config.outlines import Outline, require_alike
from hlt.config.units import inverse_spacing
from hlt.details import Details
from hlt.errors import HltError
from hlt.plots.chart import Panel
from hlt.plots.comparisons import limit_panel
from hlt.plots.spectra import pick_widths
from hlt.results.budget import entry_of
from hlt.results.record import Result
from hlt.widths import identify_width


class InfiniteVolume(Kind):
    volumes: Annotated[list[Annotated[Number, Field(gt=0)]], BeforeValidator(to_list)] | None = None
    """L of each ensemble, in order. Models know their own."""

    TAKES_INTEGRALS = TABULATES_MEMBERS = True

    def _order_by_volume(self, members: Sequence[Outline]) -> list[int]:
        """Return the members' positions, from the smallest volume to the largest."""
        self.require_one_for_each("volumes")
        sizes, known = [], [member.volume for member in members]
        for member, volume in zip(members, self.volumes or known, strict=True):
            if volume is None:
                raise HltError(
                    f"The volume of '{member.name}' is not known. List each L in `volumes`."
                )
            sizes.append(volume / (inverse_spacing(member.lattice_spacing) or 1))
        if len(set(sizes)) < len(sizes):
            raise HltError("Two of the ensembles have the same volume.")
        return np.argsort(sizes).tolist()

    def expected(self, members: Sequence[Outline]) -> Outline:
        require_alike(members)
        self._order_by_volume(members)
        return replace(members[0], volume=math.inf)

    def results(self, members: list[Member]) -> list[Result]:
        smaller, largest = (
            members[k] for k in self._order_by_volume([member.outline for member in members])[-2:]
        )
        source = f"volume {largest.key} − {smaller.key}"
        pairs = zip(largest.spectra, smaller.spectra, strict=True)
        return [with_truth(_take_limit(*pair, source), members, self) for pair in pairs]

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        widths = [identify_width(result.sigma) for result in results]
        return [
            panel
            for result in pick_widths(results)
            for panel in (
                overlay_one_width(members, titles, widths.index(identify_width(result.sigma))),
                limit_panel(result),
            )
        ]


def _take_limit(largest: Result, smaller: Result, source: str) -> Result:
    """Return the largest volume's result with the further error D·erf(|P|/√2).

    D = ρ(largest) − ρ(smaller), and P = D/√(stat² + stat′²). The p-value tests D against all errors
    that the two do not share.
    """
    from scipy.special import erf, erfc

    step = largest.rho - smaller.rho
    sources, other = largest.errors.systematic, smaller.errors.systematic
    # What the two share, such as the error of their scale, does not excuse a step.
    shared = sum(
        (sources[name] * other[name]).sum(axis=0)
        for name in sources
        if name in other and entry_of(name) != "reconstruction"
    )
    error = np.sqrt(np.maximum(largest.total**2 + smaller.total**2 - 2 * shared, 0))
    with np.errstate(over="ignore"):
        pull = np.abs(step) / (np.hypot(largest.stat, smaller.stat) + TINY)
        p_value = erfc(np.abs(step) / (error + TINY) / math.sqrt(2))
    limit = largest.adding_sources({source: (step * erf(pull / math.sqrt(2)))[None]})
    limit = replace(limit, volume=math.inf, bounds=None, ground=limit.ground._replace(share=None))
    limit = limit.with_method(p_value=p_value, intervals=None, details=Details())
    return limit.flagged(volumes_disagree=p_value < POOR_FIT)
