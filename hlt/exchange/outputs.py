"""A result as objects of pyerrors, gvar or pandas. None of these is a dependency."""

import importlib
import warnings
from collections.abc import MutableMapping
from typing import Any

import numpy as np

from hlt.arrays import Floats
from hlt.errors import HltError, HltWarning
from hlt.exchange.inputs import Compared, Gvars, MarkovChain, Origin
from hlt.reading.blinding import find_blinding
from hlt.results.budget import IN_THE_DATA
from hlt.results.record import Result
from hlt.storage.tables import integral_columns, spectrum_columns

_primaries: dict[tuple[Any, str], Any] = {}
"""The gvars of each source of error are kept, so that results which share it stay correlated."""


def _import_optional(name: str, origin: Origin = None) -> Any:
    """Import an optional package, and warn if the result is a comparison that lost its origin."""
    if isinstance(origin, Compared):
        text = (
            f"In {name}, the noise of a comparison is not correlated with your own objects, nor "
            "with its members. Where that matters, convert the members, and combine those."
        )
        warnings.warn(text, HltWarning, stacklevel=4)
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise HltError(f"This needs {name}: pip install {name}") from error


def _select_sources(result: Result, statistical: bool, systematic: bool) -> dict[str, Floats]:
    """Return the chosen sources of error by name, each as rows of independent shifts of ρ."""
    sources = result.errors.statistical if statistical else {}
    for name, rows in result.errors.systematic.items():
        # A factor that came with the data goes where their other errors go.
        sources |= (
            {name: rows} if (statistical if name.startswith(IN_THE_DATA) else systematic) else {}
        )
    return {name: np.nan_to_num(rows) for name, rows in sources.items() if len(rows)}


def to_pyerrors(result: Result, origin: Origin, systematic: bool) -> list[Any]:
    """Return an `Obs` for each energy, on the configurations of its `origin` if it has them."""
    pyerrors = _import_optional("pyerrors", origin)
    sources = _select_sources(result, not isinstance(origin, MarkovChain), systematic)
    if isinstance(origin, MarkovChain):
        observables = _put_on_configurations(pyerrors, result, origin)
    else:
        observables = [
            pyerrors.cov_Obs(float(rho), 0.0, next(iter(sources), "exact")) for rho in result.rho
        ]
    for name, rows in sources.items():
        for observable, gradient in zip(observables, rows.T, strict=True):
            # As cov_Obs would, but that makes an Obs for each of the source's dimensions.
            observable.covobs[name] = pyerrors.covobs.Covobs(
                0.0, np.ones(len(rows)), name, grad=gradient
            )
            observable.names += [name] * (name not in observable.names)
    for observable in observables:
        observable.gamma_method()
    return observables


def _put_on_configurations(pyerrors: Any, result: Result, chain: MarkovChain) -> list[Any]:
    """Return an `Obs` for each energy, with the fluctuation of ρ on each configuration."""
    *_, config_numbers, lengths, names = chain.correlator.samples.configurations
    if (
        config_numbers is None
        or lengths is None
        or len({name.partition("|")[0] for name in names}) != 1
    ):
        raise HltError(
            "The result cannot be put on pyerrors' configurations, since its replicas are not "
            "those of one pyerrors ensemble. Leave out `replicas`, and give all files in that "
            "format."
        )
    ends = np.cumsum(lengths)[:-1]
    numbers = [part.tolist() for part in np.split(config_numbers, ends)]
    if min(lengths) < 5:
        raise HltError(
            "pyerrors needs five measurements of each replica. Lower `skip` or `stride`."
        )
    observables = []
    for rho, fluctuations in zip(result.rho, chain.fluctuations(result).T, strict=True):
        observable = pyerrors.Obs(np.split(np.nan_to_num(fluctuations), ends), list(names), numbers)
        # Added last, so that no digit of a small fluctuation is lost.
        observable = observable + (float(rho) - observable.value)
        observable.reweighted = chain.is_reweighted
        observables.append(observable)
    return observables


def to_gvar(
    result: Result, origin: Origin, systematic: bool, inputs: MutableMapping[str, Any] | None
) -> Any:
    """Return a gvar for each energy, and put the gvars of each source of error into `inputs`."""
    gvar = _import_optional("gvar", origin)
    factory, noise = gvar.gvar, 0.0
    if isinstance(origin, Gvars):
        slices = origin.folded[result.method.times - origin.first_time]
        # Gvars can be added only to those of their own factory, which may not be the current one.
        factory = gvar.gvar_factory(slices[0].cov)
        noise = np.nan_to_num(result.method.coefficients) @ (slices - gvar.mean(slices))
    values = factory(result.rho, np.zeros(len(result.rho))) + noise
    for name, rows in _select_sources(result, not isinstance(origin, Gvars), systematic).items():
        # `gvar.switch_gvar` starts a new covariance matrix, in which the old ones mean nothing.
        if (key := (factory.cov, name)) not in _primaries:
            _primaries[key] = factory(np.zeros(len(rows)), np.ones(len(rows)))
        values = values + np.array(
            [gvar.wsum_gvar(gradient.copy(), _primaries[key]) for gradient in rows.T]
        )
        if inputs is not None:
            inputs[name] = _primaries[key]
    return values


def to_pandas(result: Result) -> Any:
    """Return a `DataFrame` with the columns of spectrum.csv, or of integrals.csv for an
    integral."""
    (columns,) = spectrum_columns([result])
    if result.is_integral:
        columns = {
            key: None if column is None else [column]
            for key, column in integral_columns(result).items()
        }
    columns["blind"] = [True] * len(result.rho) if find_blinding(result.label) else None
    return _import_optional("pandas").DataFrame(
        {name: column for name, column in columns.items() if column is not None}
    )
