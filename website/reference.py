"""The reference pages: the names in `hlt.__all__`, and the command line."""

import dataclasses
import inspect
from collections.abc import Callable
from pathlib import Path

from sphinx.util.typing import stringify_annotation

import hlt
from hlt.config.settings import LibrarySettings
from hlt.spectrum import _INTERNAL
from website.markdown import link_page_names, write_page


def write_reference(pages: Path) -> list[Path]:
    """Write the pages that Sphinx fills from the docstrings, and return them."""
    public = [getattr(hlt, name) for name in hlt.__all__]
    functions = sorted(filter(inspect.isfunction, public), key=_locate_definition)
    classes = list(filter(inspect.isclass, public))
    library = write_page(
        pages / "reference/library.md",
        "library.md",
        version=hlt.__version__,
        functions={function.__name__: _shorten_signature(function) for function in functions},
        results=[result.__name__ for result in classes if dataclasses.is_dataclass(result)],
        internal={"Spectrum": _INTERNAL},
        exceptions=[error.__name__ for error in classes if issubclass(error, Exception)],
        settings=_list_settings(),
    )
    return [library, write_page(pages / "reference/command.md", "command.md")]


def takes_settings(function: object) -> bool:
    """Return whether a function's signature and docstring have been given all the settings."""
    return inspect.isfunction(function) and (
        inspect.signature(function).parameters == inspect.signature(hlt.reconstruct).parameters
    )


def _locate_definition(function: Callable[..., object]) -> tuple[bool, int]:
    """Return a key that sorts functions as hlt/api.py defines them, and any others last."""
    return function.__module__ != "hlt.api", function.__code__.co_firstlineno


def _shorten_signature(function: Callable[..., object]) -> str:
    """Return a signature with `**settings` for all the settings, or nothing if it has none."""
    if not takes_settings(function):
        return ""
    returned = stringify_annotation(inspect.signature(function).return_annotation, "smart")
    return f"(measurements: Any, **settings: Any) -> {returned}"


def _list_settings() -> list[tuple[str, str]]:
    """Return each keyword of `reconstruct`, as it stands in the signature, with its description."""
    _, *keywords = inspect.signature(hlt.reconstruct).parameters.values()
    settings = []
    for keyword in keywords:
        description = (
            LibrarySettings.model_fields[keyword.name].description or "See docs/config.md."
        )
        with_default = str(keyword.replace(annotation=keyword.empty))
        settings.append((with_default, link_page_names(" ".join(description.split()))))
    return settings
