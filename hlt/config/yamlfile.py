"""Read YAML without its surprises.

Every scalar stays text until the settings model asks for a number or a switch. So `1e-3` is a
number where one is expected, and an ensemble may be called `007` or `no`.
"""

from pathlib import Path
from typing import Any

import yaml

from hlt import limits
from hlt.errors import HltError
from hlt.text import open_text

_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag in _KEPT_TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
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
        hint = " Use spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        raise HltError(f"{where}{line}: {error.problem}.{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise HltError(f"{where} is not YAML: {str(error).splitlines()[0]}") from None


def read_small_text(path: Path) -> str:
    """A config or a sheet. Its paths and names must be exact, so a code page is not guessed."""
    with open_text(path, limits.CONFIG_BYTES) as stream:
        text = stream.read()
    for number, line in enumerate(text.splitlines(), 1):
        if "\ufffd" in line.partition("#")[0]:
            raise HltError(f"{path}, line {number}: not UTF-8. Save the file as UTF-8.")
    return text


def read_yaml(path: Path) -> Any:
    return parse_yaml(read_small_text(path), str(path))
