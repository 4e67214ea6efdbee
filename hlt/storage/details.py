"""The group `details` of a stored result, in which each array has a flat name."""

from typing import get_args, get_type_hints

from hlt.arrays import Floats
from hlt.details import Details

_PREFIXES = {
    "smearing": "smearing_",
    "tradeoff": "w_",
    "stability": "stability_",
    "likelihood": "likelihood_",
    "point_fits": "point_fit_",
}
_VARIATION = "variation "
_RECORDS = {
    name: get_args(hint)[0]
    for name, hint in get_type_hints(Details).items()
    if type(None) in get_args(hint)
}


def _flat_name(record: str, attribute: str) -> str:
    return _PREFIXES.get(record, "") + attribute.rstrip("_")


def flatten_details(details: Details) -> dict[str, Floats]:
    """Return every array of the records under its flat name."""
    arrays = {
        _flat_name(name, attribute): array
        for name in _RECORDS
        if (record := getattr(details, name))
        for attribute, array in record._asdict().items()
        if array is not None
    }
    shifts = {_VARIATION + name: shift for name, shift in details.variations.items()}
    return details.unread | arrays | shifts


def nest_details(stored: dict[str, Floats]) -> Details:
    """Return the records for which the file has all the arrays that they need."""
    records, unread = {}, dict(stored)
    for name, record in _RECORDS.items():
        flat_names = {key: _flat_name(name, key) for key in record._fields}
        flat_names = {key: flat for key, flat in flat_names.items() if flat in stored}
        if {*flat_names, *record._field_defaults} == set(record._fields):
            records[name] = record(**{key: unread.pop(flat) for key, flat in flat_names.items()})
    varied = [name for name in stored if name.startswith(_VARIATION)]
    variations = {name.removeprefix(_VARIATION): unread.pop(name) for name in varied}
    return Details(**records, variations=variations, unread=unread)
