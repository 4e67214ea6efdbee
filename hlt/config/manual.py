"""The reference of the config, generated from the settings model."""

from typing import Any

import yaml

from hlt.config import settings, values
from hlt.config.borrowed import Borrowed, Known
from hlt.config.comparisons import KINDS, Comparison, load_kind
from hlt.config.corrections import Correction
from hlt.config.derived import FormulaSource, SumSource, Term
from hlt.config.fields import Section
from hlt.config.integrals import IntegralEntry
from hlt.config.levels import LevelChoice
from hlt.config.project import Layout
from hlt.config.sources import FileSource, ModelSource

_NESTED: dict[str, type[Section]] = {
    "known": Known,
    "corrections": Correction,
    "mass": values.MassFit,
    "covariance": values.Covariance,
    "lambda": values.Lambda,
    "bootstrap": values.Bootstrap,
    "error_sources": values.ErrorSources,
    "levels": LevelChoice,
    "closure": values.Closure,
    "resolution": values.Resolution,
    "integrals": IntegralEntry,
    "journal": values.Journal,
}
_TABLES: dict[str, list[type[Section]]] = {
    "The file": [Layout],
    "An ensemble: its data": [settings.IngestSettings],
    "`data`, for a file": [FileSource],
    "`data`, for a sum": [SumSource, Term],
    "`data`, for a formula": [FormulaSource],
    "A level of another ensemble": [Borrowed],
    "`data`, for a model": [ModelSource],
    "An ensemble: its analysis": [
        settings.MassSettings,
        settings.TradeoffSettings,
        settings.BootstrapSettings,
        settings.InputErrorSettings,
        settings.VariationSettings,
        settings.CombineSettings,
        settings.BoundsSettings,
        settings.LevelSettings,
        settings.IntegralSettings,
        settings.ClosureSettings,
        settings.ResolutionSettings,
        settings.GallerySettings,
        settings.StreamSettings,
    ],
    "A comparison": [Comparison],
}


def _show_default(field: Any) -> str:
    """Return a field's default as a config would spell it, or "" if there is none to show."""
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, Section):
        value = value.model_dump() if isinstance(value, values.EnergyGrid) else None
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if value is None or value in ([], {}):
        return ""
    return f"`{yaml.safe_dump([value], default_flow_style=True, sort_keys=False).strip()[1:-1]}`"


def _tabulate_keys(section: type[Section], prefix: str = "") -> dict[str, str]:
    """Return the table's row for each documented key of a section, and of the sections within
    it."""
    rows = {}
    for name, field in section.model_fields.items():
        key = prefix + (field.alias or name)
        if (
            field.description
            and not field.exclude
            and not (section is Term and name in FileSource.model_fields)
        ):
            rows[key] = (
                f"| `{key}` | {_show_default(field)} | {' '.join(field.description.split())} |"
            )
        if key in _NESTED and issubclass(
            section, settings.UnitSettings | settings.BootstrapSettings | settings.IngestSettings
        ):
            rows |= _tabulate_keys(_NESTED[key], f"{key}." + "NAME." * (key == "corrections"))
    return rows


def write_reference_tables() -> str:
    """Return the tables of all keys in Markdown, which reads well enough on a terminal too."""
    tables, of_the_data = [], _tabulate_keys(settings.IngestSettings)
    for heading, sections in _TABLES.items():
        rows = {key: row for section in sections for key, row in _tabulate_keys(section).items()}
        if settings.MassSettings in sections:
            rows = {key: row for key, row in rows.items() if key not in of_the_data}
        head = [f"### {heading}", "", "| Key | Default | Meaning |", "|---|---|---|"]
        tables.append("\n".join([*head, *rows.values()]))
    shared = _tabulate_keys(Comparison).values()
    for name in KINDS:
        further = [row for row in _tabulate_keys(load_kind(name)).values() if row not in shared]
        tables[-1] += "".join(f"\n{row.replace('` |', f'`, for `{name}` |', 1)}" for row in further)
    return "\n\n".join(tables)
