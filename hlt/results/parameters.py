"""Numbers that a comparison depends on, such as a mass: stated with an error, or a fitted level."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.recipes.contract import Method
from hlt.results.budget import Errors
from hlt.results.propagation import propagate
from hlt.results.record import Result


def state_parameter(value: float, errors: Mapping[str, float]) -> Result:
    """Return a number as a result, with these errors by the names of their sources."""
    zero, shifts = np.zeros(1), {name: np.array([[e]]) for name, e in errors.items() if e}
    return Result(
        recipe="",
        kernel="",
        weight=0.0,
        sigma=0.0,
        energy=zero,
        e0=0.0,
        rho=np.array([value]),
        errors=Errors(np.empty((0, 1)), shifts or {"parameters": np.zeros((1, 1))}),
        method=Method(times=np.empty(0, int), coefficients=np.empty((1, 0)), numerical_error=zero),
    )


def add_parameter_errors(result: Result, parameters: Sequence[Result], slopes: Floats) -> Result:
    """Return the result with the errors of these parameters p, in its samples and its sources.

    `slopes` are ∂ρ/∂p, as energies × parameters.
    """
    count = len(result.rho)
    uncertain = [k for k, parameter in enumerate(parameters) if parameter.total.any()]
    if not uncertain:
        return result
    numbers = [repeat_number(parameters[k], count) for k in uncertain]
    slopes = np.c_[np.ones(count), slopes[:, uncertain]]
    moved = propagate(lambda *_: result.rho, result, *numbers, slopes=slopes)
    return replace(result, errors=moved.errors)


def repeat_number(number: Result, count: int) -> Result:
    """Return a result of one value once for each of `count` energies."""

    def repeat(values: Any) -> Any:
        return None if values is None else np.repeat(values, count, axis=-1)

    errors = number.errors
    shifts = {name: repeat(rows) for name, rows in errors.systematic.items()}
    errors = Errors(repeat(errors.samples), shifts, None, repeat(errors.modes), errors.origin)
    flags = {name: repeat(flag) for name, flag in number.flags.items()}
    flags["unresolved"] = repeat(number.poor_match)
    return replace(
        number, rho=repeat(number.rho), errors=errors, flags=flags, true=repeat(number.true)
    )
