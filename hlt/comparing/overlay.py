"""An overlay draws results side by side, and makes no new one."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from hlt import limits
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.config.outlines import TO_QUOTE, Outline, require_alike
from hlt.plots.chart import Panel, escape_dollars
from hlt.plots.spectra import describe_result, list_hatchings, overlay_panel, ratio_panel
from hlt.results.record import Result


class Overlay(Kind):
    COUNT = 1, limits.OVERLAID_MEMBERS
    HAS_RESULT = False
    PREFERRED_RECIPES = TO_QUOTE

    def expected(self, members: Sequence[Outline]) -> Outline:
        require_alike(members, but=["energies"])
        return members[0]

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        kinds = [overlay_panel, ratio_panel][: len(members)]
        widths = range(len(members[0].spectra))
        return [overlay_one_width(members, titles, k, kind) for k in widths for kind in kinds]


def overlay_one_width(
    members: list[Member],
    titles: list[str],
    position: int,
    kind: Callable[[dict[str, Result], str], Panel] = overlay_panel,
) -> Panel:
    """Return a panel with every member's result at the width of this position."""
    # A legend drops a label that starts with an underscore, and shows equal ones once.
    labels = [
        " " + escape_dollars(title if titles.count(title) == 1 else f"{title} ({member.name})")
        for title, member in zip(titles, members, strict=True)
    ]
    spectra = [member.spectra[position] for member in members]
    panel = kind(dict(zip(labels, spectra, strict=True)), describe_result(spectra[0]))
    marked = [
        hatching._replace(label=f"{hatching.label}, in any")
        for spectrum in spectra
        for hatching in list_hatchings(spectrum)
    ]
    return replace(panel, marked=marked)
