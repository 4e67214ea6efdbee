"""A sum of results with factors, such as a rate from its channels and momenta."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag

from hlt import limits
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.config.fields import Number, Uncertain, split_error, tag_count, to_list
from hlt.config.outlines import SUM, Outline, require_alike
from hlt.inverse.kernels import SUM_NAMES
from hlt.results.propagation import combine_linearly
from hlt.results.record import Result


class Combination(Kind):
    """A combination is a function of results, which may each have a dimension of their own."""

    dimension: (
        Annotated[
            Annotated[Number, Tag("<one>")] | Annotated[list[Number], Tag("<several>")],
            Discriminator(tag_count),
        ]
        | None
    ) = None  # type: ignore[assignment]
    """The mass dimension of the terms: one for all, or a list with one for each."""

    COUNT = 1, limits.SUMMED_MEMBERS
    IS_CORRELATED = TAKES_INTEGRALS = True

    @property
    def dimensions(self) -> list[float]:
        self.require_one_for_each("dimension")
        return self.dimension if isinstance(self.dimension, list) else super().dimensions


class Sum(Combination):
    """A sum is Σ f_i·ρ_i at each energy and width, with the correlations between its terms."""

    factors: Annotated[list[Uncertain], BeforeValidator(to_list)] | None = None
    """A factor for each term, as in `[5/9, 0.111(2)]`. By default 1."""

    def expected(self, members: Sequence[Outline]) -> Outline:
        """Return the outline of the sum. Its terms may differ in kernel and in dimension."""
        self.require_one_for_each("factors")
        # The terms of a rate each have their own end point.
        are_single = all(member.energies is None or len(member.energies) == 1 for member in members)
        require_alike(members, but=["kernels", "dimensions"] + ["energies"] * are_single)
        series = sorted({power for member in members for power in member.series})[:3]
        return replace(
            members[0],
            kernel=members[0].kernel if len({member.kernel for member in members}) == 1 else SUM,
            series=series if all(member.series for member in members) else (),
            dimension=None,
            value_unit=max(member.value_unit for member in members),
        )

    def results(self, members: list[Member]) -> list[Result]:
        """Return the sum at each width. A factor f ± δf adds the source of error ±δf·ρ_i."""
        expected = self.expected([member.outline for member in members])
        factors, totals = list(map(split_error, self.factors or [1.0] * len(members))), []
        weights = np.array([value for value, _ in factors])
        for results in zip(*(member.spectra for member in members), strict=True):
            total = combine_linearly(weights, results)
            for (value, error), result in zip(factors, results, strict=True):
                if error:
                    shift = np.sign(value) * error * result.rho[None]
                    total = total.adding_sources(
                        {f"normalisation {abs(value)!r} ± {error!r}": shift}
                    )
            known = [result.true for result in results if result.true is not None]
            total = replace(
                total,
                kernel=SUM_NAMES[expected.is_relative]
                if expected.kernel == SUM
                else results[0].kernel,
                series=np.array(expected.series, float),
                true=weights @ known if len(known) == len(results) else None,
                e0=min(result.e0 for result in results),
            )
            totals.append(total)
        return totals
