"""Find the columns of a table by their headings, for means, curves and weights alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hlt.arrays import Floats
from hlt.errors import HltError
from hlt.headings import Heading, is_error_name


@dataclass(frozen=True)
class Columns:
    """These are the numbers of a table, with a heading for each column.

    The value may have any name. So every other heading must give its column one of the `roles`.
    """

    values: Floats
    headings: Sequence[Heading]
    roles: Sequence[str]
    """The first role is also that of a first column which is headed `x`."""
    where: str
    advice: str
    """This sentence says which key names the columns."""
    remarks: str = ""
    """This is the text above the numbers, other than the headings."""

    def refuse(self, fault: str) -> HltError:
        """Return an error that shows the headings, their fault, and how to name the columns."""
        shown = " ".join(heading.text for heading in self.headings)[:200]
        return HltError(f"{self.where} has the columns `{shown}`: {fault}. {self.advice}")

    @cached_property
    def _places(self) -> dict[str, int]:
        """Return the column of each role and that of the "value", or refuse what is unclear."""
        used = {k: heading for k, heading in enumerate(self.headings) if heading.role != "skip"}
        if 0 in used and used[0].name == "x":
            used[0] = used[0]._replace(role=self.roles[0])
        others = {k: heading for k, heading in used.items() if heading.role not in self.roles}
        places: dict[str, int] = {}
        for k, heading in used.items():
            role = "value" if k in others else heading.role
            names = [other.name for place, other in others.items() if place != k]
            is_error = any(is_error_name(heading.name, name) for name in ["", *names])
            if is_error and "error" in self.roles and role in ("value", "error"):
                role = "error"
            elif heading.role in ("error", "unclear"):
                raise self.refuse(f"`{heading.text}` is not understood")
            if places.setdefault(role, k) != k:
                first = self.headings[places[role]].text
                raise self.refuse(f"`{first}` and `{heading.text}` may each be the {role}")
        return places

    def __contains__(self, role: str) -> bool:
        return role in self._places

    def __getitem__(self, role: str) -> Floats:
        return self.values[:, self._find(role)]

    def heading(self, role: str) -> Heading:
        """Return the heading of the column that has this role."""
        return self.headings[self._find(role)]

    def _find(self, role: str) -> int:
        if role not in self:
            raise self.refuse(f"none is known to be the {role}")
        return self._places[role]

    def compute_errors(self) -> Floats:
        """Return absolute errors, from a column that may hold variances, shares or percentages."""
        errors, (text, _, name, unit) = self["error"], self.heading("error")
        if (errors < 0).any():
            raise HltError(f"{self.where} has a negative error, {errors.min():g}.")
        is_variance, has_other_unit = "var" in name, unit not in ("", self.heading("value").unit)
        if has_other_unit and (unit != "percent" or is_variance):
            raise self.refuse(f"the unit of `{text}` is not that of the value")
        is_relative = has_other_unit or bool(re.search("rel|frac", name))
        remark = re.search(r"(?im)^(?=.*(err|unc)).*(%|percent|relative|variance).*", self.remarks)
        if remark and not (is_relative or is_variance):
            raise self.refuse(f"these do not say what '{remark[0][:80]}' does")
        errors = np.sqrt(errors) if is_variance else errors / (100 if unit and is_relative else 1)
        return errors * np.abs(self["value"]) if is_relative else errors
