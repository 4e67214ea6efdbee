"""Read text with a line for each slice: `t re [im]` or `cfg t re [im]`, under an optional `N T`.

One block of `t mean error` is a mean with its errors. Headings, or the key `columns`, allow any
order and further columns: labels that `select` chooses by, and values that `column` picks from.
"""

from dataclasses import replace
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np

from hlt import limits
from hlt.arrays import TINY, Flags, Floats, Integers
from hlt.config.sources import FileSource
from hlt.errors import HltError, suggest, warn
from hlt.headings import Heading, parse_heading
from hlt.reading.cells import count_numeric_lines, is_number, is_whole_number
from hlt.reading.columns import Columns
from hlt.reading.headed import Headed
from hlt.reading.raw import Raw, SelectionNeeded, apply_index
from hlt.reading.table import Table, check_ending

_WIDEST = 64
_ROLES = ("time", "configuration", "source", "error", "imaginary", "backward")
_ADVICE = (
    "Name them with `columns` under `data` (--columns), from cfg, t, value, im, error, error%, "
    "rel_error, variance and skip. Whole numbers under another name are labels, for `select`."
)
_TMLQCD = ["kind", "skip", "t", "forward", "backward"]


def matches(path: Path) -> bool:
    """Return whether the file has a line for each slice.

    Such a file has two to four columns, of which the first is a counter or one is headed `t`. Or it
    has a few more, with a `t` after the first or over an error, or with blocks over which t runs.
    """
    body = Headed(path)
    sample = [cells for _, cells in islice(body, 12)][1:]
    roles = [heading.role for heading in body.headings]
    if "time" in roles and (
        len(roles) <= 4 or "time" in roles[1:] * (len(roles) < 12) or "error" in roles
    ):
        return True
    narrow = [cells for cells in sample if 2 <= len(cells) <= 4 and is_number(cells[0])]
    counters = [cells for cells in narrow if is_whole_number(cells[0])]
    return 2 * len(counters) > len(sample) > 1 or _has_wide_blocks(body)


def _has_wide_blocks(body: Headed) -> bool:
    """Return whether a table of over four columns has blocks in which t and the values start again.

    Configuration numbers start again in a new replica too, but the values then do not.
    """
    head = [cells for _, cells in islice(body, 3) if 4 < len(cells) <= _WIDEST]
    if len(head) < 3 or (time := _find_time_column(head)) is None:
        return False
    if time > 1:
        return True
    try:
        sample = islice(body, 2 * limits.SLICES + 1)
        table = np.array([body.dialect.numbers(cells[:5], "") for _, cells in sample])
    except ValueError:
        return False
    length = int(np.argmax(table[1:, time] == table[0, time])) + 1
    if length < 3 or 2 * length > len(table) or (np.diff(table[:length, time]) != 1).any():
        return False
    logs = np.log(np.abs(table[: 2 * length, time + 1 :]) + TINY).reshape(2, length, -1)
    # A correlator changes by far more with t than from one block to the next, and does so smoothly.
    noise = np.maximum((logs[0] - logs[1]).std(axis=0), np.diff(logs[0], axis=0).std(axis=0))
    return bool((logs[0].std(axis=0) > np.maximum(1.5 * noise, 0.2)).any())


def _find_time_column(head: list[list[str]]) -> int | None:
    """Return the first column of whole numbers that changes over these lines, if it rises by 1."""
    leading = takewhile(lambda cells: all(map(is_whole_number, cells)), zip(*head, strict=False))
    steps = [set(np.diff([float(cell.replace(",", ".")) for cell in cells])) for cells in leading]
    time = next((k for k, step in enumerate(steps) if step != {0}), None)
    return time if time is not None and steps[time] == {1} else None


def entries(path: Path) -> list[str]:
    """Return the names that the labels give, which `select` can choose from."""
    return _open_body(path, None).entries()


def _open_body(path: Path, names: list[str] | None) -> Headed:
    """Return the lines under their headings. Those of tmLQCD's online measurements are known."""
    body = Headed(path, names)
    head = [cells for _, cells in islice(body, 2)]
    is_tmlqcd = [cells[:3] for cells in head] == [["1", "1", "0"], ["1", "1", "1"]]
    is_tmlqcd &= len(head[0]) == 5 and not head[0][-1].strip("0.e+") and not body.headings
    return Headed(path, _TMLQCD) if is_tmlqcd and head[1][-1].strip("0.e+") else body


def read(path: Path, source: FileSource, single: bool) -> Raw:
    """Read the blocks of slices as a row each, or a single block as a mean with its errors."""
    body = _open_body(path, source.columns)
    body.select(source)
    content = iter(body)
    head = list(islice(content, 4))
    declared = _find_declared_shape([cells for _, cells in head])
    if declared:
        limits.check_shape(*declared, str(path))
    elif not body.dropped:  # Only the number of values is known before the blocks are.
        limits.check_shape(
            count_numeric_lines(path) * len(head[0][1]) // limits.SLICES, limits.SLICES, str(path)
        )
    table, head = Table(path, body.dialect, _WIDEST), head[bool(declared) :]
    for line_number, cells in chain(head, content):
        table.add(line_number, cells)
    values = table.finish(_flag_undefined_slices)
    if values.shape[1] < 2 or len(values) < 2:
        raise HltError(f"{path} is not long text, which has lines of `[cfg] t re [im]`.")
    is_alone = len(source.path) == 1 and not single
    headings = body.headings or _guess_headings(
        values, _find_time_column([cells for _, cells in head[:2]]), source, is_alone, path
    )
    headings = _settle_roles(headings, values, source.column, body)
    if table.imaginary is not None and not source.column:
        values, headings = np.c_[values, table.imaginary[:, -1]], [*headings, parse_heading("im")]
    remarks = "" if source.columns else body.remarks
    columns = Columns(values, headings, _ROLES, str(path), _ADVICE, remarks)
    order = _order_into_blocks(columns, np.asarray(table.line_numbers))
    if declared and declared != order.shape:
        raise HltError(
            f"{path} starts with N T = {declared[0]} {declared[1]}, but holds {len(order)} "
            f"blocks of {order.shape[1]} lines. Was it cut?"
        )
    check_ending(values[order, -1], path, body.unfinished_line)
    raw = Raw(
        values=columns["value"][order],
        imaginary=columns["imaginary"][order] if "imaginary" in columns else None,
        first_time=int(columns["time"][0]),
        axes_known=bool(body.headings) or "configuration" not in columns,
    )
    if "configuration" in columns:
        raw = replace(raw, numbers=columns["configuration"][order[:, 0]].astype(np.int64))
    if "backward" in columns:
        if raw.first_time:
            raise columns.refuse("a backward half needs t = 0…T/2")
        mirrored = columns["backward"][order[:, -2:0:-1]]
        raw = replace(raw, values=np.hstack([raw.values, mirrored]), imaginary=None)
    if "error" in columns:
        if len(order) > 1 or not is_alone:
            raise HltError(f"{path} holds errors beside its values. Pick those with `column`.")
        raw = _attach_errors(raw, columns.compute_errors(), source, path)
    return apply_index(raw, source, str(path))


def _guess_headings(
    values: Floats, time: int | None, source: FileSource, is_alone: bool, path: Path
) -> list[Heading]:
    """Return `[cfg] t value [im]` for a table that has no headings, or ask for `columns`.

    `time` is the column that rises by 1 on the first lines. `is_alone` says that there is no other
    file with more measurements.
    """
    if time is not None and time > 1:
        example = [f"label{k + 1}" for k in range(time)] + ["t", "value"]
        example += ["skip"] * (values.shape[1] - len(example))
        raise SelectionNeeded(
            f"{path} has a line for each slice, and {time} columns of labels before t, such as "
            f"momenta. Name them with `columns` under `data`, as in [{', '.join(example)}]. Call "
            "one `cfg` if it numbers the configurations. `select` then chooses by the others.",
            f"--columns {','.join(example)}",
        )
    has_two_counters = values.shape[1] > 2 and _is_counter(values[:, 1])
    time = int(has_two_counters and values[0, 0] == values[1, 0])
    if has_two_counters and not time and (values[1, :2] - values[0, :2] != 1).any():
        raise HltError(f"{path}: either of the first two columns may be the time. {_ADVICE}")
    names = ["cfg"] * time + ["t", "value"]
    if len(names) < values.shape[1] <= len(names) + 1:
        # One measurement is of no use, and no imaginary part is positive throughout.
        lines = values[: np.flatnonzero(values[:, time + 1 :].any(axis=1)).max(initial=0) + 1]
        is_single = is_alone and not source.part and (np.diff(values[:, time]) > 0).all()
        names.append("error" if is_single and (lines[1:, -1] > 0).all() else "im")
    return [parse_heading(name) for name in names + ["value"] * (values.shape[1] - len(names))]


def _settle_roles(
    headings: list[Heading], values: Floats, column: int | str | None, body: Headed
) -> list[Heading]:
    """Return the headings with the roles that the numbers and the key `column` give them.

    That key picks the value, so all is skipped but it, the time and the configuration.
    """
    path, roles = body.path, [heading.role for heading in headings]
    # pandas gives an index no heading. One that does not count the lines numbers configurations.
    if not headings[0].text and "configuration" not in roles:
        roles[0] = "configuration"
    if column is None and roles.count("") > 2:
        raise SelectionNeeded(
            f"{path} has a line for each slice, with {len(roles) + len(body.dropped)} columns. "
            f"Choose one with `column` under `data`, counting from 1. Or: {_ADVICE}",
            "--column",
        )
    if column is not None:
        numbers = [k + 1 for k in range(len(roles) + len(body.dropped)) if k not in body.dropped]
        texts = [heading.text.lower() for heading in headings]
        known = texts if isinstance(column, str) else list(map(str, numbers))
        if (wanted := str(column).lower()) not in known:
            raise HltError(f"{path} has no column '{column}' of data. {suggest(wanted, known)}")
        if "time" in roles and "configuration" not in roles:
            for label in _find_label_column(values, roles.index("time")):
                roles[label] = "configuration"
        if roles[chosen := known.index(wanted)] in ("time", "configuration"):
            raise HltError(f"{path}: column {column} holds t or the configuration, not data.")
        roles = [role if role in ("time", "configuration") else "skip" for role in roles]
        roles[chosen] = ""
    return [heading._replace(role=role) for heading, role in zip(headings, roles, strict=True)]


def _find_label_column(values: Floats, time: int) -> list[int]:
    """Return a list with the column that numbers the blocks, or an empty one unless just one does.

    A column that merely counts the blocks is the second choice.
    """
    is_start = values[:, time] == values[0, time]
    steps = np.diff(values, axis=0)
    is_label = (steps[is_start[1:]] > 0).all(axis=0) & (steps[~is_start[1:]] == 0).all(axis=0)
    candidates = [
        k
        for k in np.flatnonzero(is_label).tolist()
        if is_start.sum() > 1 and _is_counter(values[:, k])
    ]
    candidates = [k for k in candidates if values[0, k] > 1 or steps[:, k].max() > 1] or candidates
    return candidates if len(candidates) == 1 else []


def _attach_errors(raw: Raw, errors: Floats, source: FileSource, path: Path) -> Raw:
    """Return the data as a mean with a diagonal covariance, and warn of the lost correlations.

    Last lines that have 0 for both are padding, and are left out.
    """
    if not source.covariance:
        warn(
            "no-correlations",
            f"{path.name} was read as a mean with its errors. Their correlations are unknown, and "
            "were taken as 0, so the errors of the result may be too small or too large. Give the "
            "measurements, or `covariance` under `data`.",
        )
    end = np.flatnonzero((raw.values[0] != 0) | (errors != 0)).max(initial=0) + 1
    end = len(errors) if source.covariance else end
    covariance = np.diag(errors[:end] ** 2)
    return replace(raw, values=raw.values[:, :end], imaginary=None, covariance=covariance)


def _flag_undefined_slices(values: Floats) -> Flags:
    """Return where a NaN is allowed: in the values of a slice that has a NaN on all its lines."""
    lacking = np.asarray(np.isnan(values).any(axis=1))
    time = int(values.shape[1] > 2 and len(values) > 1 and values[0, 0] == values[1, 0])
    is_whole = not np.isin(values[lacking, time], values[~lacking, time]).any()
    return lacking[:, None] & is_whole & (np.arange(values.shape[1]) > time)


def _find_declared_shape(head: list[list[str]]) -> tuple[int, int] | None:
    """Return N and T from a first line as lsdensities writes it, or None if there is no such line.

    That line has `N T` and maybe more numbers, above a block that starts at t = 0.
    """
    if len(head) < 3 or len(head[0]) < 2 or not all(cell.isdecimal() for cell in head[0][:2]):
        return None
    times = [
        float(row[0].replace(",", ".")) if is_whole_number(row[0]) else None for row in head[1:]
    ]
    is_like_a_row = len(head[0]) == len(head[1]) > 2
    if times[0] != 0 or len(head[0][0] + head[0][1]) >= 30 or (is_like_a_row and times[1] != 1):
        return None
    return int(head[0][0]), int(head[0][1])


def _is_counter(column: Floats) -> bool:
    """Return whether over 90% of the values are whole numbers."""
    return bool(np.mean(column == np.round(column)) > 0.9 and np.abs(column).max() < 1e15)


def _order_into_blocks(columns: Columns, line_numbers: Integers) -> Integers:
    """Return the table's lines as configurations × slices, if every t is where it belongs."""
    times, path = columns["time"], columns.where
    if unit := columns.heading("time").unit:
        raise columns.refuse(f"the time is in {unit}, but must count the slices 0, 1, 2, …")
    labels = columns["configuration"] if "configuration" in columns else 0 * times
    order = np.argsort(labels, kind="stable") if times[0] == times[1] else np.arange(len(times))
    times, labels, line_numbers, start = times[order], labels[order], line_numbers[order], times[0]
    if start < 0 or start != round(start) or start > limits.SLICES:
        raise HltError(f"{path}, line {line_numbers[0]}: t = {start:g} is not a time slice.")
    restarts = np.flatnonzero(times == start)
    length = int(restarts[1]) if len(restarts) > 1 else len(times)
    expected = start + np.arange(len(times)) % length
    wrong = (times != expected) | (labels != labels[np.arange(len(times)) // length * length])
    if wrong.any():
        row = int(np.argmax(wrong))
        raise HltError(
            f"{path}, line {line_numbers[row]}: expected t = {expected[row]:g} of the same "
            "configuration. A line is missing, doubled or out of order. If each line is a "
            "measurement, set `format: rows`."
        )
    if len(times) % length:
        raise HltError(
            f"{path}, line {line_numbers[-1]}: the last block has {len(times) % length} of "
            f"{length} slices. Complete or remove it."
        )
    limits.check_shape(len(times) // length, length, path)
    return order.reshape(-1, length)
