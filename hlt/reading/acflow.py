"""Read a Green's function as text, with a line for each point, as ACFlow and SpM take it.

The lines are `τ G [error]`, or `ω_n Re Im [error [error of Im]]` at Matsubara frequencies.
"""

import math
import re
from itertools import islice
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.arrays import Floats
from hlt.config.sources import FileSource
from hlt.errors import HltError
from hlt.headings import Heading, parse_heading
from hlt.reading.cells import Body, is_number
from hlt.reading.columns import Columns
from hlt.reading.raw import Axis, Raw, refuse_select
from hlt.reading.table import Table, check_ending

_ADVICE = (
    "Name them with `format: acflow` and `columns` under `data`, from tau, value, im, error, "
    "error%, rel_error, variance and skip."
)
_BETA = re.compile(r"(?i)(?:\bbeta|β)\s*[=:]\s*(\d+\.?\d*(?:e[-+]?\d+)?)(?![\w,./])")


def matches(path: Path) -> bool:
    """Return whether the lines are short, and start with rising numbers that are not all whole."""
    body = Body(path)
    head = [cells for _, cells in islice(body, 12)]
    if len(head) < 6 or not all(2 <= len(cells) <= 5 and is_number(cells[0]) for cells in head):
        return False
    places = np.array(body.dialect.numbers([cells[0] for cells in head], str(path), True))
    has_unit = any(parse_heading(text).unit == "fm" for text in body.find_header(len(head[0])))
    return bool((np.diff(places) > 0).all() and (places % 1).any() and not has_unit)


def entries(path: Path) -> list[str]:
    """Return no names, since the file holds one function."""
    return []


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the mean, with its points and any errors. A comment such as `# beta=10` gives β."""
    refuse_select(source, str(path))
    if source.index or source.column:
        raise HltError(f"{path} holds one Green's function, so remove `index` and `column`.")
    table = Table(path, (body := Body(path)).dialect, 5)
    for line_number, cells in body:
        table.add(line_number, cells)
        limits.check_slices(len(table.line_numbers) // 2, str(path), limits.POINTS)
    check_ending(values := table.finish(), path, body.unfinished_line)
    is_guessed = not (names := source.columns or body.find_header(table.width))
    names = names or _guess_names(values)
    if len(names) != table.width:
        raise HltError(f"{path} has {table.width} columns, but {len(names)} are named.")
    headings = [parse_heading("tau"), *map(_parse_heading, names[1:])]
    if parse_heading(names[0]).role == "error":
        raise HltError(f"{path} must have τ or the frequency in its first column.")
    is_complex = any(heading.role == "imaginary" for heading in headings)
    is_matsubara = is_complex and (is_guessed or parse_heading(names[0]).role != "time")
    values = values[values[:, 0] >= 0] if is_matsubara else values

    def select_columns(skipped: int | None = None) -> Columns:
        shown = [parse_heading("skip") if k == skipped else h for k, h in enumerate(headings)]
        return Columns(values, shown, ("time", "error", "imaginary"), str(path), _ADVICE)

    # Five columns have the error of the real part, and then that of the imaginary part.
    parts = [select_columns(4), select_columns(3)] if len(names) == 5 else [select_columns()]
    columns, places = parts[0], values[:, 0]
    errors = np.hstack([part.compute_errors() for part in parts]) if "error" in columns else None
    beta = float(stated[1]) if (stated := _BETA.search(body.remarks)) else None
    if is_matsubara:
        axis = _describe_frequencies(places, errors, beta)
    else:
        # SpM gives τ/β. Its files have their range of ω in a comment, or G a second time.
        is_spm = "omega_max" in body.remarks or (is_guessed and "skip" in names)
        axis = Axis(
            places * beta if beta and is_spm and places[-1] == 1 else places,
            False,
            beta,
            None,
            errors,
        )
    imaginary = columns["imaginary"][None] if is_complex else None
    return Raw(columns["value"][None], imaginary, axes_known=True, axis=axis)


def _parse_heading(text: str) -> Heading:
    """Return a heading's role. `σ`, `sigma_re` and `err Im` are errors, and `ImG(iw)` is a part."""
    heading = parse_heading(text)
    if re.fullmatch(r"(re|im)?(σ|sigma|err(or)?|std|d)(re|im)?g?(tau|τ)?", heading.name):
        return heading._replace(role="error", name="error")
    is_imaginary = re.fullmatch(r"im(ag)?(g|chi|χ)\w*", heading.name)
    return heading._replace(role="imaginary") if is_imaginary else heading


def _guess_names(values: Floats) -> list[str]:
    """Return the names of columns that have no headings.

    A third and last column is the error, unless it is G again, as in SpM's examples, or has a sign.
    """
    if (width := values.shape[1]) != 3:
        return ["tau", "value", "im", "error", "error"][:width]
    _, second, third = values.T
    if np.linalg.norm(third - second) < 0.3 * np.linalg.norm(second):
        return ["tau", "value", "skip"]
    return ["tau", "value", "im" if np.mean(third < 0) > 0.25 else "error"]


def _describe_frequencies(places: Floats, errors: Floats | None, beta: float | None) -> Axis:
    """Return the axis of these frequencies. A boson's start 0, 2π/β, and a fermion's π/β, 3π/β."""
    if len(places) < 2 or places[1] <= places[0]:
        raise HltError("The Matsubara frequencies must rise, and some must be above 0.")
    boundary, lowest = ("fermion", places[0]) if places[0] else ("boson", places[1] / 2)
    # The highest of the evenly spaced frequencies has the most digits.
    multiples = 2 * np.arange(len(places)) + (boundary == "fermion")
    last = np.flatnonzero(np.abs(places - multiples * lowest) <= 2e-3 * places)[-1]
    beta = beta or float(f"{math.pi * multiples[last] / places[last]:.12g}")
    return Axis(places, True, beta, boundary, errors)
