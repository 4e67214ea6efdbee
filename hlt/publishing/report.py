"""One self-contained HTML page for a run, and its summary as CSV and LaTeX."""

import base64
import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import yaml

from hlt.publishing import latex
from hlt.publishing.captions import CAPTIONS
from hlt.storage.files import write_csv, write_file
from hlt.storage.records import Provenance, read_provenance
from hlt.version import __version__


@dataclass(frozen=True)
class Entry:
    """An ensemble or a comparison in the report."""

    name: str
    title: str = ""
    failure: str = ""
    mass: dict[str, Any] = field(default_factory=dict)
    provenance: Provenance | None = None
    warnings: list[str] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)
    closure: list[dict[str, str]] = field(default_factory=list)

    @property
    def settings(self) -> dict[str, Any]:
        return self.provenance.settings if self.provenance else {}

    @property
    def label(self) -> str:
        data = self.settings.get("data", {})
        return "synthetic stand-in" if data.get("stand_in") else "synthetic" * ("model" in data)

    def quoted_mass(self, as_latex: bool = False) -> str:
        if self.mass.get("mass") is None:
            return ""
        return latex.value_error(self.mass["mass"], self.mass["error"], latex=as_latex)


def _entry(folder: Path, title: str, studies: Sequence[str], failure: str) -> Entry:
    """`studies` are the optional steps that are on. Files of the others are from earlier runs."""
    if failure:
        return Entry(folder.name, title, failure)
    is_ensemble = (folder / "mass.json").exists()
    names = [name for name in CAPTIONS if name in studies or name not in ("closure", "resolution")]
    figures = [path for name in names if (path := folder / "figures" / f"{name}.png").exists()]
    warnings = (folder / "warnings.txt").read_text(encoding="utf-8").splitlines()
    for study in studies:
        warnings += read_provenance(folder / f"{study}.h5").warnings
    closure = (folder / "closure.csv").read_text(encoding="utf-8") if "closure" in studies else ""
    return Entry(
        folder.name,
        title,
        mass=json.loads((folder / "mass.json").read_text(encoding="utf-8")) if is_ensemble else {},
        provenance=read_provenance(path) if (path := folder / "spectrum.h5").exists() else None,
        warnings=list(dict.fromkeys(warnings)),
        figures=figures,
        closure=[row for row in csv.DictReader(closure.splitlines()) if row["family"] == "all"],
    )


def write_report(
    results: Path, contents: Sequence[Mapping[str, Any]], failures: Mapping[str, str]
) -> None:
    """Each of `contents` has a `folder` within `results`, a `title` and its `studies`."""
    entries = [
        _entry(folder, item["title"] or "", item["studies"], failures.get(folder.name, ""))
        for item in contents
        for folder in [results / item["folder"]]
    ]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.filters["embedded"] = lambda path: base64.b64encode(path.read_bytes()).decode()
    environment.filters["yaml"] = lambda settings: yaml.safe_dump(
        settings, allow_unicode=True, default_flow_style=None, sort_keys=False
    )
    template = environment.get_template("report.html.jinja")
    page = template.render(entries=entries, captions=CAPTIONS, version=__version__)

    header = ["name", "title", "status", "label", "mass", "error", "e0", "warnings"]
    rows = [
        [
            *(entry.name, entry.title, "failed" if entry.failure else "done", entry.label),
            *(entry.mass.get(key) for key in ("mass", "error", "e0")),
            len(entry.warnings),
        ]
        for entry in entries
    ]
    masses = [
        [
            latex.escape(
                (entry.title or entry.name) + (f" ({entry.label})" if entry.label else "")
            ),
            f"${entry.quoted_mass(as_latex=True) or '-'}$",
            f"${latex.value_error(entry.mass['e0'])}$",
        ]
        for entry in entries
        if entry.mass
    ]
    write_csv(results / "summary.csv", header, rows)
    write_file(
        results / "summary.tex",
        latex.tabular("Ground states", ["Ensemble", "$am_0$", "$aE_0$"], masses),
    )
    write_file(results / "report.html", page)
