"""Read YAML without its surprises.

Every scalar stays text until the settings model asks for a number or a switch. So `1e-3` is a
number where one is expected, and an ensemble may be called `007` or `no`.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from yaml.composer import Composer

from hlt import limits
from hlt.errors import HltError
from hlt.text import open_text

_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")
_FALSE_SPACE = "([\u00a0\u2000-\u200b\u202f\u2060\u3000])"
_MISPLACED = re.compile(f"(?:^|[:,-]) *{_FALSE_SPACE}|{_FALSE_SPACE} *(?::|$)")
_LISTS_OF_DECIMALS = ("energies", "sigma", "each", "thresholds", "factor", "factors", "weights")
_DIGITS_AND_UNIT = re.compile(r"(\d+|\d{3}\.\d*) *(MeV|GeV|m0)", re.IGNORECASE)
_LONGEST = {"energies": limits.ENERGIES, "sigma": limits.WIDTHS, "each": limits.ENERGIES}


class _Loader(_Parser):  # type: ignore[misc]
    """This loader refuses a key that is given twice, and a number with a comma in it.

    The events come from libyaml where it is installed. The nodes are composed in Python, so that
    they can be checked.
    """

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag in _KEPT_TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    get_single_node = Composer.get_single_node
    compose_document = Composer.compose_document
    compose_node = Composer.compose_node
    compose_scalar_node = Composer.compose_scalar_node

    def __init__(self, text: str) -> None:
        _Parser.__init__(self, text)
        self.anchors: dict[str, Any] = {}

    def compose_sequence_node(self, anchor: Any) -> yaml.SequenceNode:
        """Compose a list. `[1,24]` passes, but `[1,200 MeV]` is refused."""
        node = Composer.compose_sequence_node(self, anchor)
        for left, right in pairwise(node.value):
            if _is_cut_number(left, right) and _DIGITS_AND_UNIT.match(right.value):
                raise _blame_comma(left, right)
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = Composer.compose_mapping_node(self, anchor)
        for (_, left), (right, value) in pairwise(node.value):
            if _is_cut_number(left, right) and not value.value:
                raise _blame_comma(left, right)
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice; keep one"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                if key.value in _LISTS_OF_DECIMALS and isinstance(value, yaml.SequenceNode):
                    _refuse_decimal_commas(value.value)
        return node


def _refuse_decimal_commas(entries: list[Any]) -> None:
    """Refuse a list such as `[0,5, 0,7]`, in which a space follows only some of the commas."""
    if any(right.start_mark.index > left.end_mark.index + 1 for left, right in pairwise(entries)):
        for left, right in pairwise(entries):
            if _is_cut_number(left, right):
                raise _blame_comma(left, right)


def _is_cut_number(left: Any, right: Any) -> bool:
    """Return whether two nodes read as one number with a comma in it, as 1,200 does."""
    return bool(
        right.start_mark.index == left.end_mark.index + 1
        and all(type(node) is yaml.ScalarNode and not node.style for node in (left, right))
        and left.value.lstrip("+-−").isdecimal()
        and right.value[:1].isdecimal()
    )


def _blame_comma(left: Any, right: Any) -> yaml.MarkedYAMLError:
    """Return the error for a number that YAML has cut in two at its comma."""
    problem = (
        f"YAML reads '{left.value},{right.value}' as two entries, {left.value} and {right.value}. "
        "Write one number with a decimal point and no comma between thousands, or two with a "
        "space after the comma"
    )
    return yaml.MarkedYAMLError(problem=problem, problem_mark=left.start_mark)


def _check_sizes(text: str) -> None:
    """Raise an error if a list or the whole text has too many values, before any is built."""
    count, word = 0, ""
    # Each open list or mapping has its key, and room for so many more entries.
    keys, room = [""], [math.inf]
    for event in yaml.parse(text, _Parser):
        if isinstance(event, yaml.CollectionEndEvent):
            del keys[-1], room[-1]
        elif isinstance(event, yaml.NodeEvent):
            count, room[-1] = count + 1, room[-1] - 1
            if room[-1] < 0 or count > limits.CONFIG_VALUES:
                raise _blame_size(keys[-1] if room[-1] < 0 else None, event.start_mark)
            if isinstance(event, yaml.ScalarEvent):
                word = event.value
            elif isinstance(event, yaml.CollectionStartEvent):
                is_list = isinstance(event, yaml.SequenceStartEvent)
                keys.append(word if room[-1] == math.inf else keys[-1])
                room.append(_LONGEST.get(keys[-1], limits.MEASUREMENTS) if is_list else math.inf)


def _blame_size(key: str | None, mark: Any) -> yaml.MarkedYAMLError:
    """Return the error for too many values in the list of a key, or else in the whole file."""
    if key is None:
        problem = f"the file has more than the limit of {limits.CONFIG_VALUES:,} keys and values. "
        problem += "Split it with `include`, or put `weights` in files"
    else:
        longest = _LONGEST.get(key, limits.MEASUREMENTS)
        problem = f"`{key}` has more than the limit of {longest:,} values. {limits.advise(key)}"
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def parse_yaml(text: str, where: str) -> Any:
    """Parse YAML text. An error names `where` the text comes from, and the line."""
    try:
        _check_sizes(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        start = error.problem_mark.index if error.problem_mark else 0
        hint = " Use spaces, not tabs." if text[start : start + 1] == "\t" else ""
        raise HltError(f"{where}{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise HltError(f"{where} is not YAML: {str(error).splitlines()[0]}") from None


def read_small_text(path: Path) -> str:
    """Return the text of a config or a sheet.

    Its paths and names must be exact, so a code page is not guessed: outside a comment, a byte that
    cannot be decoded is an error.
    """
    with open_text(path, limits.CONFIG_BYTES) as stream:
        text = stream.read()
    for line_number, line in enumerate(text.splitlines() if "\ufffd" in text else (), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise HltError(f"{path}, line {line_number}: not UTF-8. Save the file as UTF-8.")
    return text


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_small_text(path), str(path))


@contextmanager
def blame_false_spaces(path: Path) -> Iterator[None]:
    """Replace an error by one that names a look-alike of a space in the file, if there is one.

    A space from a web page or a PDF looks right, and causes an error that seems to be another.
    """
    try:
        yield
    except HltError as error:
        for line_number, line in enumerate(read_small_text(path).split("\n"), 1):
            if match := _MISPLACED.search(re.sub(r'#.*|"[^"]*"|(?<=title: ).*', "", line)):
                character = next(filter(None, match.groups()))
                raise HltError(
                    f"{path}, line {line_number} has a {unicodedata.name(character).lower()} "
                    f"(U+{ord(character):04X}), which YAML does not take for a space. Retype it."
                ) from error
        raise
