"""Numbers that a comparison depends on, such as a mass: stated with an error, or a fitted level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hlt.arrays import Floats
from hlt.recipes.contract import Method
from hlt.results.budget import Errors
from hlt.results.propagation import combine_linearly
from hlt.results.record import Result


def state_parameter(value: float, error: float, source: str) -> Result:
    """Return a number as a result, whose error is the source of this name."""
    zero = np.zeros(1)
    return Result(
        recipe="",
        kernel="",
        weight=0.0,
        sigma=0.0,
        energy=zero,
        e0=0.0,
        rho=np.array([value]),
        errors=Errors(np.empty((0, 1)), {f"parameters {source}": np.array([[error]])}),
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
    deviations = [_repeat_deviation(parameters[k], count) for k in uncertain]
    moved = combine_linearly(np.c_[np.ones(count), slopes[:, uncertain]], [result, *deviations])
    return replace(result, errors=moved.errors)


def _repeat_deviation(parameter: Result, count: int) -> Result:
    """Return a parameter less its value, once for each of `count` energies."""
    errors = parameter.errors
    repeated = Errors(
        samples=(errors.samples - parameter.rho).repeat(count, axis=1),
        shifts={name: rows.repeat(count, axis=1) for name, rows in errors.systematic.items()},
        modes=None if errors.modes is None else errors.modes.repeat(count, axis=1),
        origin=errors.origin,
    )
    return replace(parameter, rho=np.zeros(count), errors=repeated, flags={})
