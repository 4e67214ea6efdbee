"""One self-contained HTML page for a run, and its summary as CSV and LaTeX."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import yaml
from markupsafe import Markup, escape

from hlt.figure_names import MAIN
from hlt.publishing import latex, tex_text
from hlt.publishing.captions import CAPTIONS
from hlt.publishing.entries import Entry, alike_warnings, read_entry
from hlt.publishing.previews import embed
from hlt.storage.files import write_csv, write_file
from hlt.storage.stamps import Ledger
from hlt.version import __version__


def _mark_code(text: str) -> Markup:
    """Return a message as HTML, with the keys that it quotes in backticks set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def write_report(
    ledger: Ledger, contents: Sequence[Mapping[str, Any]], failures: Mapping[str, str]
) -> None:
    """Write the report and the summaries, from the files that the ledger holds to be current.

    Each of `contents` has a `folder` within the results, a `title`, `studies` and `figures`.
    """
    results = ledger.results
    entries = [
        read_entry(
            results / listed["folder"],
            listed,
            failures.get(Path(listed["folder"]).name, ""),
            ledger.list_current_files(listed["folder"]),
        )
        for listed in contents
    ]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    environment.filters["code"] = _mark_code
    environment.filters["yaml"] = lambda settings: yaml.safe_dump(
        settings, allow_unicode=True, default_flow_style=None, sort_keys=False
    )
    page = environment.get_template("report.html.jinja").render(
        entries=entries,
        alike=alike_warnings(entries),
        images=embed([path for entry in entries for path in entry.figures]),
        main=MAIN,
        captions=CAPTIONS,
        version=__version__,
    )

    header = ["name", "title", "status", "label", "mass", "error", "e0", "warnings", "finding"]
    rows = [
        [
            *(entry.name, entry.title, "failed" if entry.failure else "done", entry.label),
            *(entry.mass.get(key) for key in ("mass", "error", "e0")),
            len(entry.warnings),
            entry.finding,
        ]
        for entry in entries
    ]
    masses = [
        [
            tex_text.escape(entry.shown),
            f"${entry.quoted_mass(as_latex=True) or '-'}$",
            f"${latex.format_value_error(entry.mass['e0'])}$",
        ]
        for entry in entries
        if entry.mass
    ]
    write_csv(results / "summary.csv", header, rows)
    write_file(
        results / "summary.tex",
        latex.tabular("Ground states", ["Ensemble", "$am_0$", "$aE_0$"], masses),
    )
    _write_ensembles(results, [entry for entry in entries if entry.lattice])
    write_file(results / "report.html", page)


def _format_number(value: float | None, error: float | None = None) -> str:
    """Return a cell with value(error), with four digits if there is no error, or with a dash."""
    if value is None:
        return "--"
    return f"${latex.format_value_error(value, error)}$" if error else f"${value:.4g}$"


def _write_ensembles(results: Path, entries: Sequence[Entry]) -> None:
    """Write ensembles.csv and ensembles.tex, with each ensemble's lattice, slices and mass."""
    lattices = [entry.lattice for entry in entries]
    if any(flags := [bool(entry.settings.get("blinding")) for entry in entries]):
        lattices = [row | {"blind": flag} for row, flag in zip(lattices, flags, strict=True)]
    write_csv(
        results / "ensembles.csv",
        ["name", *next(iter(lattices), {})],
        ([entry.name, *row.values()] for entry, row in zip(entries, lattices, strict=True)),
    )
    has_spacing = any(lattice["spacing_fm"] for lattice in lattices)
    rows = [
        [
            tex_text.escape(entry.shown),
            *[_format_number(lattice["spacing_fm"], lattice["spacing_error_fm"])] * has_spacing,
            *(str(lattice[key] or "--") for key in ("time_extent", "bins", "bin")),
            f"{lattice['first_slice']}--{lattice['last_slice']}"
            + f", by {lattice['slice_step']}" * (lattice["slice_step"] > 1),
            _format_number(lattice["mass"], lattice["error"]),
            _format_number(lattice["e0"]),
        ]
        for entry, lattice in zip(entries, lattices, strict=True)
    ]
    header = [
        "Ensemble",
        *["$a$ [fm]"] * has_spacing,
        "$T/a$",
        "Bins",
        "Size",
        "$t/a$",
        "$am_0$",
        "$aE_0$",
    ]
    write_file(results / "ensembles.tex", latex.tabular("Ensembles", header, rows))
