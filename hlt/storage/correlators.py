"""The fields of correlator.h5. They are written out here, so that the classes can change."""

from dataclasses import asdict, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from hlt.correlator.known import KnownStates
from hlt.correlator.line import Line, Points
from hlt.correlator.record import Correlator, Model
from hlt.inverse.line import PanelSeries
from hlt.montecarlo.autocorrelation import History
from hlt.montecarlo.binning import Chain
from hlt.montecarlo.covariance import Moments
from hlt.montecarlo.data import Data, MeanAndCovariance
from hlt.montecarlo.exact import Exact
from hlt.montecarlo.samples import Configurations, Samples
from hlt.storage.sources import flatten_sources, nest_sources

_GEOMETRY = (
    "boundary", "time_extent", "times", "reference", "undefined", "partner_sign",
)  # fmt: skip
_POINTS = ("boundary", "beta", "places", "is_matsubara")
_SERIES = ("edges", "coefficients")
_LINE = ("projection", "e_max", "mean", "error")
_CHAIN = ("tau", "tau_error", "slowest", "independent")
_OPTIONAL = (
    "last_places", "numbers", "positions", "tau", "tau_error", "states", "volume", "stretched",
    "independent", "unbinned", "places", "replicas", "reference", "undefined", "matrix", "element",
    "weighted_count",
)  # fmt: skip
_DEFAULTS = dict.fromkeys(_OPTIONAL) | {
    "bin": 1,
    "slowest": 0.5,
    "is_stretched": False,
    "label": "",
    "factor_error": 0.0,
    "partner_sign": 0,
    "digits": [],
    "operators": [],
    "symptoms": {},
}


def flattened(correlator: Correlator) -> dict[str, Any]:
    """Return the stored fields of a correlator. Those that its kind of data lacks have defaults."""
    data = correlator.element
    stored = _DEFAULTS | {name: getattr(correlator, name) for name in (*_GEOMETRY, "symptoms")}
    stored |= {
        name: getattr(data, name)
        for name in ("kind", "mean", "error", "correlation", "count", "factor_error")
    }
    stored |= {"rows": np.empty((0, len(correlator.times)))} | (
        correlator.model._asdict() if correlator.model else {}
    )
    if correlator.operators:
        stored |= {
            "matrix": correlator.matrix,
            "operators": list(correlator.operators),
            "element": correlator.vectors,
        }
    stored |= {"blinding": correlator.blinding} if correlator.blinding else {}
    stored |= flatten_sources(correlator.shifts) if correlator.shifts else {}
    stored |= {"known": _flatten_known(correlator.known, data)} if correlator.known else {}
    stored |= {"line": _flatten_line(correlator.line)} if correlator.line else {}
    if isinstance(data, Exact):
        stored |= {"digits": data.digits, "last_places": data.last_places}
    if not isinstance(data, Samples):
        return stored
    if data.is_inflated and data.history:
        stored |= {"unbinned": data.rows, "places": data.history.mc_times}
    used = data.configurations
    return (
        stored
        | asdict(data.chain)
        | {
            "rows": data.bins,
            "stretched": data.inflated_bins if data.may_inflate else None,
            "is_stretched": data.is_inflated,
            "positions": np.r_[used.positions, used.in_file],
            "numbers": used.config_numbers,
            "replicas": used.replicas,
            "bin": used.bin,
            "weighted_count": data.weighted_count,
        }
    )


def _flatten_known(known: KnownStates, data: Data) -> dict[str, Any]:
    """Return the stored fields of known states. Their rows are binned if those of the data are."""
    rows = getattr(known.deviate_with(data), "finest_rows", None)
    states = {"energies": known.energies, "weights": known.weights, "rows": rows}
    return states | flatten_sources(known.sources)


def _flatten_line(line: Line) -> dict[str, Any]:
    """Return the stored fields of a Green's function's points, and of its modes."""
    parts = (line.points, _POINTS), (line.functions, _SERIES), (line, _LINE)
    return {name: getattr(part, name) for part, names in parts for name in names}


def _nest_line(stored: dict[str, Any]) -> Line:
    """Return the points and the modes that these stored fields describe."""
    points, series, rest = ({n: stored[n] for n in names} for names in (_POINTS, _SERIES, _LINE))
    return Line(points=Points(**points), functions=PanelSeries(**series), **rest)


def nested(stored: dict[str, Any]) -> Correlator:
    """Return the correlator that these stored fields describe."""
    fields = SimpleNamespace(**_DEFAULTS | stored)
    element = _nest_element(fields)
    model = Model(fields.label, fields.states, fields.volume) if fields.label else None
    geometry = {name: getattr(fields, name) for name in _GEOMETRY}
    correlator = Correlator(
        **geometry, data=element, element=element, symptoms=fields.symptoms, model=model
    )
    correlator = replace(
        correlator, shifts=nest_sources(stored), blinding=stored.get("blinding", "")
    )
    if line := stored.get("line"):
        correlator = replace(correlator, line=_nest_line(line))
    if known := stored.get("known"):
        states = KnownStates(
            known["energies"], known["weights"], nest_sources(known), known["rows"]
        )
        correlator = replace(correlator, known=states)
    if fields.matrix is None:
        return correlator
    matrix = correlator.samples.like(fields.matrix.reshape(len(fields.matrix), -1))
    return replace(correlator, data=matrix, operators=fields.operators, vectors=fields.element)


def _nest_element(fields: SimpleNamespace) -> Data:
    """Return the data of the one correlator to analyse, with their stored moments and bins."""
    moments = Moments(fields.mean, fields.error, fields.correlation)
    if fields.kind == "exact":
        return Exact(fields.digits, fields.last_places)
    if fields.kind == "covariance":
        return MeanAndCovariance(moments, fields.count, fields.count, fields.factor_error)
    places = (
        np.arange(len(fields.rows) * fields.bin + 1)
        if fields.positions is None
        else fields.positions
    )
    return Samples(
        fields.rows if fields.unbinned is None else fields.unbinned,
        Configurations(places[:-1], int(places[-1]), fields.bin, fields.numbers, fields.replicas),
        fields.kind,
        None if fields.kind == "measurements" else fields.count,
        Chain(*(getattr(fields, name) for name in _CHAIN)),
        weighted_count=fields.weighted_count,
        may_inflate=fields.stretched is not None,
        is_inflated=fields.is_stretched,
        history=None if fields.places is None else History(fields.places, fields.replicas),
    ).with_cached(
        bins=fields.rows,
        moments=moments,
        inflated_bins=fields.rows if fields.stretched is None else fields.stretched,
    )
