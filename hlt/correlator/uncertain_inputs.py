"""Give a correlator the errors of the numbers that went into it: constants, levels and states."""

from dataclasses import replace

import numpy as np

from hlt.arrays import Floats, digest
from hlt.config.borrowed import Known
from hlt.config.fields import split_error
from hlt.correlator.given import Given
from hlt.correlator.known import KnownStates
from hlt.correlator.loans import Loan
from hlt.correlator.prepare import prepare
from hlt.correlator.record import Correlator
from hlt.errors import HltError, collect_warnings, warn
from hlt.formula import Constant
from hlt.montecarlo.binning import Chain

_STEP = 1e-3
"""A number is moved by this share of its error, to find how the prepared correlator follows."""


def add_formula_errors(correlator: Correlator, given: Given) -> Correlator:
    """Return the correlator with the errors of the constants and the levels in its formula.

    A level on the same configurations moves each row. All else becomes a source in `shifts`.
    """
    shifts, by_loan = dict[str, Floats](), dict[Loan, Floats]()
    for number, slope in given.slopes.items():
        if not number.error:
            continue
        step = _STEP * number.error
        response = (_prepare_shifted(given, step * slope) - correlator.joint_mean) / step
        if isinstance(number, Constant):
            shifts[number.source] = number.error * response[None]
        else:
            empty = np.zeros((len(number.loan.values), len(response)))
            by_loan.setdefault(number.loan, empty)[number.column] = response
    for loan, responses in by_loan.items():
        rows, sources = loan.share_out(correlator.element)
        correlator = correlator if rows is None else _move_rows(correlator, rows @ responses)
        shifts |= {name: shifts.get(name, 0) + part @ responses for name, part in sources.items()}
    return replace(correlator, shifts={name: rows for name, rows in shifts.items() if rows.any()})


def _prepare_shifted(given: Given, shift: Floats) -> Floats:
    """Return the folded mean after `shift`, which is slices × K × K, is added to each row."""
    raw = replace(given.raw, values=given.raw.values + shift[:, 0, 0].real)
    raw = raw if raw.matrix is None else replace(raw, matrix=raw.matrix + shift)
    with collect_warnings(pass_on=False):
        return prepare(replace(given, raw=raw))[0].joint_mean


def _move_rows(correlator: Correlator, deviations: Floats) -> Correlator:
    """Add deviations, laid out as `joint_mean`, to the rows of the element and the matrix."""
    count, plain = len(correlator.times), correlator.of(correlator.element).samples
    element = plain.like(plain.rows + deviations[:, :count])
    if element.history and not element.may_inflate:
        # The level may have a slower mode than these data.
        chain = Chain.of(element.rows, element.history)
        element = replace(element, chain=chain, may_inflate=chain.is_correlated)
    data = correlator.samples
    data = data.like(data.rows + deviations[:, count:]) if correlator.operators else element
    return replace(correlator, element=element, data=data)


def attach_known_states(
    correlator: Correlator, known: Known, given: Given, blinding: float
) -> Correlator:
    """Return the correlator with the states of `known`, their weights multiplied by `factor`.

    That includes the factor `blinding`, unless the weights are blind already.
    """
    factor = given.settings.factor
    if correlator.element.is_exact:
        raise HltError("`known` needs data with noise. Exact data determine their states.")
    rows, sources = None, dict[str, Floats]()
    if known.states:
        if correlator.blinding:
            warn(
                "blinding-shown",
                "The weights in `known` are open, so the blind results and correlator.h5 show the "
                "factor beside them. Take the states `of` an ensemble with the same `blinding`.",
            )
        values, errors = np.array([list(map(split_error, state)) for state in known.states]).T
        values, errors = values.ravel(), errors.ravel()
        for value, shift in zip(values.tolist(), np.diag(errors), strict=True):
            name = f"known {value!r} ± {float(shift.sum())!r}"
            sources[name] = sources.get(name, 0) + shift[None]
    else:
        loan = given.lenders(str(known.of))
        if loan.blinding != correlator.blinding:
            raise HltError(
                f"Known weights would be wrong, or give the factor away, unless '{loan.name}' has "
                "the same `blinding`. Give both the same."
            )
        factor /= blinding
        count = known.count or max(int(np.argmax([*loan.is_doubtful, True])), 1)
        columns = [loan.pick(n, part).column for part in ("energy", "weight") for n in range(count)]
        rows, lent = loan.share_out(correlator.element)
        values, rows = loan.values[columns], None if rows is None else rows[:, columns]
        for name, part in lent.items():
            sources[f"known {name}" if name.startswith("fit") else name] = part[:, columns]
    (energies, weights), count = np.split(values, 2), len(values) // 2
    to_p = np.eye(2 * count, 3 * count) * np.repeat([1.0, factor, 0.0], count)
    sources = {name: part @ to_p for name, part in sources.items()}
    states = KnownStates(energies, factor * weights, sources, None if rows is None else rows @ to_p)
    # For a normal δE, the root mean square of c = w·δE²/2 is √3/2·w·⟨δE²⟩.
    energy_errors = states.estimate_error(correlator.element, np.eye(count, 3 * count))
    curvatures = np.diag(0.75**0.5 * states.weights * energy_errors**2)
    second_order = {
        f"known to second order {digest(values)}": curvatures @ np.eye(3 * count)[-count:]
    }
    return replace(correlator, known=replace(states, sources=sources | second_order))
