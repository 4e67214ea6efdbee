"""An ensemble's levels in the form in which other ensembles borrow them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlt.correlator.loans import Loan
from hlt.errors import collect_warnings
from hlt.montecarlo.covariance import matrix_root
from hlt.montecarlo.samples import Samples
from hlt.pipeline import Run
from hlt.results.budget import Sources, entry_of
from hlt.results.levels import ENERGY, WEIGHT, name_result, select_quantity
from hlt.results.record import Result
from hlt.results.samples import trace_result


def make_loan(run: Run, results: Sequence[Result]) -> Loan:
    """Return the energies and the weights before `factor`, with their errors and their history."""
    correlator, settings, energies = run["ingest"], run.settings, select_quantity(results, ENERGY)
    count, by_name = len(energies), {result.kernel: result for result in results}
    listed = [by_name.get(name_result(part, n)) for part in (ENERGY, WEIGHT) for n in range(count)]
    unit, values = np.repeat([1, 1 / settings.factor], count), np.full(2 * count, np.nan)
    sources, of_factor = Sources(), settings.factor_errors(settings.factor)
    for column, result in ((k, result) for k, result in enumerate(listed) if result):
        values[column] = unit[column] * result.rho[0]
        for name, rows in result.errors.systematic.items():
            if entry_of(name) not in ("scale", "stated"):
                share = of_factor.get(name.removeprefix("normalisation "), 0) * (column >= count)
                shifts = sources.setdefault(name, np.zeros((len(rows), 2 * count)))
                shifts[:, column] = unit[column] * (rows[:, 0] - share * result.rho[0])
    loan = Loan(
        values=values,
        is_doubtful=np.array([result.flags["doubtful_rank"][0] for result in energies], bool),
        sources={name: rows for name, rows in sources.items() if rows.any()},
        statistics=np.zeros((1, 2 * count)),
        identity=correlator.identity,
        kind=correlator.element.kind,
        blinding=correlator.blinding,
    )
    if not count or correlator.element.is_exact:
        return loan
    zero = 0 * energies[0].method.coefficients[0]
    slopes = [
        u * r.method.coefficients[0] if r else zero for u, r in zip(unit, listed, strict=True)
    ]
    method = replace(energies[0].method, coefficients=np.array(slopes))
    series = trace_result(correlator, method)
    loan = replace(loan, statistics=matrix_root(series.correlation).T * series.error)
    if not isinstance(series, Samples):
        return loan
    if len(series.rows) < len(series.configurations.positions):
        # A stored correlator may have its bins alone, and the borrower may have other bins.
        with collect_warnings(pass_on=False):
            single = run.but(bin=1)["ingest"].samples
        used = np.isin(single.configurations.positions, series.configurations.positions)
        rows = single.rows[used][:, correlator.columns(method.times)] @ method.coefficients.T
        series = series.like(rows)
    shares = (series.rows - series.rows.mean(axis=0)) * series.row_share
    return replace(loan, shares=shares, configurations=series.configurations)
