"""Lay an ensemble's own settings over more general ones."""

from typing import Any

from hlt.config.fields import show
from hlt.config.sources import FileSource, taken_by
from hlt.errors import HltError

_MERGED = ("data", "covariance", "bootstrap", "energies", "closure", "resolution", "journal")
_BY_NAME = ("variations", "stated_errors")


def merge(general: dict[str, Any], own: Any) -> dict[str, Any]:
    if own is not None and not isinstance(own, dict):
        raise HltError(f"{show(own)} should be a mapping of settings.")
    merged = dict(general)
    for key, value in (own or {}).items():
        before = merged.get(key)
        if key == "data" and before is not None and value is not None:
            before, value = FileSource.shorthand(before), FileSource.shorthand(value)
            origins = [{"path", "url", "model"} & set(side) for side in (before, value)]
            before = {} if all(origins) and origins[0] != origins[1] else before
            if "sum" in value:
                before = {} if "model" in before else taken_by(value["sum"], before)
            elif (
                "sum" in before
                and origins[1]
                and ("model" in value or not taken_by(before["sum"], {"path": ""}))
            ):
                before = {}
        if key in _MERGED and isinstance(before, dict) and isinstance(value, dict):
            value = before | value
        if key in _BY_NAME and isinstance(before, dict) and isinstance(value, dict):
            value = {name: own for name, own in (before | value).items() if own is not None}
        merged[key] = value
    return merged
