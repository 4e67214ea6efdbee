"""Read YAML without its surprises.

Every scalar stays text until the settings model asks for a number or a switch. So `1e-3` is a
number where one is expected, and an ensemble may be called `007` or `no`.
"""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from yaml.composer import Composer

from hlt import limits
from hlt.errors import HltError
from hlt.text import open_text

_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_compose_node: Any = Composer.compose_node
_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")
_FALSE_SPACE = "([\u00a0\u2000-\u200b\u202f\u2060\u3000])"
_MISPLACED = re.compile(f"(?:^|[:,-]) *{_FALSE_SPACE}|{_FALSE_SPACE} *(?::|$)")
_LONGEST = {"energies": limits.ENERGIES, "sigma": limits.WIDTHS}


class _Loader(_Parser):  # type: ignore[misc]
    """libyaml's events where it is installed, but composed here, so that sizes can be counted."""

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag in _KEPT_TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    get_single_node = Composer.get_single_node
    compose_document = Composer.compose_document
    compose_scalar_node = Composer.compose_scalar_node
    compose_sequence_node = Composer.compose_sequence_node

    def __init__(self, text: str) -> None:
        _Parser.__init__(self, text)
        self.anchors: dict[str, Any] = {}
        self._keys, self._count = [""], 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._count += 1
        most = _LONGEST.get(self._keys[-1], limits.MEASUREMENTS)
        if self._count > limits.CONFIG_VALUES or (isinstance(index, int) and index >= most):
            problem = f"`{self._keys[-1]}` has more than the limit of {most:,} values"
            problem = problem if isinstance(index, int) and index >= most else "too many values"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=parent.start_mark)
        self._keys.append(index.value if type(index) is yaml.ScalarNode else self._keys[-1])
        node = _compose_node(self, parent, index)
        self._keys.pop()
        return node

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = Composer.compose_mapping_node(self, anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice; keep one"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return node


def parse_yaml(text: str, where: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        start = error.problem_mark.index if error.problem_mark else 0
        hint = " Use spaces, not tabs." if text[start : start + 1] == "\t" else ""
        raise HltError(f"{where}{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise HltError(f"{where} is not YAML: {str(error).splitlines()[0]}") from None


def read_small_text(path: Path) -> str:
    """A config or a sheet. Its paths and names must be exact, so a code page is not guessed."""
    with open_text(path, limits.CONFIG_BYTES) as stream:
        text = stream.read()
    for number, line in enumerate(text.splitlines() if "\ufffd" in text else (), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise HltError(f"{path}, line {number}: not UTF-8. Save the file as UTF-8.")
    return text


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_small_text(path), str(path))


@contextmanager
def naming_false_spaces(path: Path) -> Iterator[None]:
    """A space from a web page or a PDF looks right, and makes an error that seems to be another."""
    try:
        yield
    except HltError as error:
        for number, line in enumerate(read_small_text(path).split("\n"), 1):
            if found := _MISPLACED.search(re.sub(r'#.*|"[^"]*"|(?<=title: ).*', "", line)):
                character = next(filter(None, found.groups()))
                raise HltError(
                    f"{path}, line {number} has a {unicodedata.name(character).lower()} "
                    f"(U+{ord(character):04X}), which YAML does not take for a space. Retype it."
                ) from error
        raise
