"""A sum of results with factors, such as a rate from its channels and momenta."""

from dataclasses import replace

import numpy as np

from hlt.comparing.linear import combination, combined_sources
from hlt.comparing.matching import Member
from hlt.config.comparisons import Comparison
from hlt.config.fields import split_error
from hlt.config.quantities import SUM, check_comparison
from hlt.inverse.kernels import SUM_NAMES
from hlt.results.record import Result


def add_results(members: list[Member], comparison: Comparison) -> list[Result]:
    expected = check_comparison(comparison, [member.quantity for member in members])
    factors = list(map(split_error, comparison.factors or [1.0] * len(members)))
    totals = []
    for results in zip(*(member.spectra for member in members), strict=True):
        weights = np.tile([value for value, _ in factors], (len(results[0].rho), 1))
        sources = combined_sources(results, weights)
        for (value, error), result in zip(factors, results, strict=True):
            if error:
                name = f"normalisation {abs(value)!r} ± {error!r}"
                sources[name] = sources.get(name, 0) + np.sign(value) * error * result.rho[None]
        is_known = all(result.true is not None for result in results)
        totals.append(
            replace(
                combination(results, weights, sources),
                kernel=SUM_NAMES[expected.is_relative]
                if expected.kernel == SUM
                else results[0].kernel,
                series=np.array(expected.series, float),
                true=np.stack([np.asarray(r.true) for r in results], -1) @ weights[0]
                if is_known
                else None,
                e0=min(result.e0 for result in results),
                mass=None,
                mass_error=None,
            )
        )
    return totals
