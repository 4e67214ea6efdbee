"""The settings as keywords of the library's calls, so that `help` and editors can show them."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ParamSpec, TypeVar

from hlt.config.settings import LibrarySettings

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Energy = float | str
"""An energy is a number in lattice units, or a text such as "3.7 m0" or "500 MeV"."""
Keys = Mapping[str, Any]


def _keywords(
    measurements: Any,
    *,
    boundary: str,
    energies: Energy | Iterable[Energy] | Keys | None = None,
    sigma: Energy | Keys | Iterable[Energy | Keys] = "0.5 m0",
    recipe: str | Iterable[str] = "paper",
    kernel: str | Keys | Callable[..., Any] = "gaussian",
    times: Sequence[int | str | None] | Keys | None = None,
    e0: Energy | None = None,
    element: Any = None,
    beta: float | None = None,
    tau: Iterable[float] | None = None,
    matsubara: bool = False,
    noise: float | str | None = None,
    time_extent: int | None = None,
    first_time: int | None = None,
    source_time: Any = None,
    wrap_sign: int | None = None,
    direction: str = "forward",
    staggered: bool | str = False,
    time_parity: Iterable[int] | None = None,
    skip: int = 0,
    stride: int = 1,
    bin: int | str = 1,
    replicas: Iterable[int] | None = None,
    weights: Any = None,
    factor: float | str | Sequence[float | str] = 1.0,
    factor_error: float | None = None,
    factor_parts: Sequence[Sequence[float]] = (),
    stated_errors: Keys | None = None,
    variations: Keys | None = None,
    variations_in_budget: bool | Iterable[str] = False,
    resampled: str | None = None,
    configurations: int | None = None,
    known: Keys | None = None,
    lattice_spacing: str | None = None,
    lattice_spacing_error: str | None = None,
    lattice_spacing_shared_error: str | None = None,
    lattice_spacing_rounding: float | None = None,
    parameters: Keys | None = None,
    corrections: Keys | None = None,
    blinding: str | None = None,
    quantity: str | None = None,
    error_sources: Keys | None = None,
    gauge_ensemble: str | None = None,
    remove_constant: bool = False,
    positive: bool = True,
    mass: Keys | None = None,
    on_misfit: str = "stop",
    e_max: Energy | None = None,
    weight: float = 0.0,
    alpha: float = 0.0,
    area_constraint: bool | None = None,
    normalise_at: int = 0,
    covariance: Keys | None = None,
    lambda_: float | str | Keys = "per-energy",
    kappa: float = 10.0,
    bootstrap: Keys | None = None,
    bounds: float | bool | None = None,
    levels: Keys | bool | None = None,
    integrals: Any = (),
    closure: Keys | bool | None = None,
    resolution: Keys | bool | None = None,
) -> None: ...


def _borrow_signature(
    template: Callable[Arguments, None],
) -> Callable[[Callable[..., Returned]], Callable[Arguments, Returned]]:
    """Return a decorator that gives a function the signature of `template`.

    The function's docstring gains the description of each setting in that signature.
    """

    def decorate(function: Any) -> Any:
        signature = inspect.signature(template)
        function.__signature__ = signature.replace(
            return_annotation=function.__annotations__["return"]
        )
        descriptions = {
            name: LibrarySettings.model_fields[name].description
            for name in list(signature.parameters)[1:]
        }
        lines = [
            f"{name}: {' '.join((text or 'See docs/config.md.').split())}"
            for name, text in descriptions.items()
        ]
        lines = [textwrap.fill(line, 92, subsequent_indent="    ") for line in lines]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
        return function

    return decorate


takes_settings = _borrow_signature(_keywords)
