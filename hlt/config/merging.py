"""Lay the settings of one ensemble over more general ones."""

from typing import Any

from hlt.config.derived import list_stated_files, select_inherited
from hlt.config.fields import show
from hlt.config.sources import FileSource
from hlt.errors import HltError

_MERGED_BY_KEY = ("data", "covariance", "bootstrap", "energies", "closure", "resolution", "journal")
"""In these sections, a specific key replaces only the general key of the same name."""
_MERGED_BY_NAME = ("variations", "stated_errors", "parameters")
"""These mappings are merged entry by entry too, and an entry that is null is removed."""
_FORMS = {"model": "model", "sum": "sum", "inputs": "formula", "formula": "formula"}


def merge(general: dict[str, Any], specific: Any) -> dict[str, Any]:
    """Return the general settings, overridden by the specific ones."""
    if specific is not None and not isinstance(specific, dict):
        raise HltError(f"{show(specific)} should be a mapping of settings.")
    merged = dict(general)
    for key, value in (specific or {}).items():
        inherited = merged.get(key)
        if key == "data" and inherited is not None and value is not None:
            value = FileSource.shorthand(value)
            inherited = _inherit_data(FileSource.shorthand(inherited), value)
            if all(isinstance(side.get("inputs"), dict) for side in (inherited, value)):
                value = value | {"inputs": inherited["inputs"] | value["inputs"]}
        if key in _MERGED_BY_KEY and isinstance(inherited, dict) and isinstance(value, dict):
            value = inherited | value
        if key in _MERGED_BY_NAME and isinstance(inherited, dict) and isinstance(value, dict):
            value = {
                name: entry for name, entry in (inherited | value).items() if entry is not None
            }
        if key == "corrections" and isinstance(inherited, dict) and isinstance(value, dict):
            value = _merge_corrections(inherited, value)
        merged[key] = value
    return merged


def _merge_corrections(general: dict[str, Any], specific: dict[str, Any]) -> dict[str, Any]:
    """Merge corrections by name and key, so that `defaults` can hold the `source` of each."""

    def spell_out(entry: Any) -> dict[str, Any]:
        return entry if isinstance(entry, dict) else {} if entry is None else {"value": entry}

    names = [name for name, entry in (general | specific).items() if entry is not None]
    return {name: spell_out(general.get(name)) | spell_out(specific.get(name)) for name in names}


def _inherit_data(general: dict[str, Any], specific: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of the general `data` that the specific one inherits.

    It inherits none if it has another origin, such as a `model` in place of a `path`. A sum or a
    formula inherits only the keys of a file that some of its pieces lack.
    """
    origins = [{"path", "url", "model"} & set(side) for side in (general, specific)]
    forms = [{_FORMS[key] for key in side if key in _FORMS} for side in (general, specific)]
    if (all(origins) and origins[0] != origins[1]) or (all(forms) and forms[0] != forms[1]):
        return {}
    if "sum" in specific or "inputs" in specific:
        kept = {"inputs", "formula", "operators"} if "inputs" in specific else set()
        pieces = list_stated_files(specific) + (list_stated_files(general) if kept else [])
        return select_inherited(pieces, general) | {key: general[key] for key in kept & {*general}}
    pieces = list_stated_files(general)
    return {} if pieces and origins[1] and not select_inherited(pieces, {"path": ""}) else general
