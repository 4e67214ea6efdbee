"""The settings under `data` that make one correlator of several: a sum, or a formula."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from hlt import limits
from hlt.config.borrowed import Borrowed
from hlt.config.fields import (
    Fraction,
    Number,
    Section,
    Text,
    Uncertain,
    at_most,
    show,
    split_error,
    tag_count,
    to_list,
)
from hlt.config.per_row import Direction, Sign, SourceTime
from hlt.config.quoted import multiply_parts
from hlt.config.sources import FileSource, ModelSource, Operators
from hlt.formula import NAME, RESERVED, Node, check_names, parse_formula

_ORIGINS = {"path", "url", "sha256"}
CONNECTED = "connected"
_TAKEN = ("t", "T", CONNECTED, *RESERVED)


class Input(FileSource):
    source_time: SourceTime | None = None
    """In place of the ensemble's."""
    wrap_sign: Sign | None = None
    """In place of the ensemble's."""
    direction: Direction | None = None
    """`backward` reads its t as T − t. The ensemble's own `direction` acts on top of that."""


class Term(Input):
    factor: Fraction = 1.0
    """Multiply a term of a sum by this, as the ensemble's `factor` does: `5/9` or `0.7430(2)^2`."""
    factor_parts: list[tuple[Annotated[Number, Field(gt=0)], Number, Number]] | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Spell out `factor` as one number, with each uncertain part as [value, error, power]."""
        value = super().shorthand(value)
        if not isinstance(value, dict) or not isinstance(value.get("factor"), str | list | tuple):
            return value
        factor, parts = multiply_parts(value["factor"])
        return value | {"factor": factor, "factor_parts": parts or None}

    @model_validator(mode="after")
    def _require_measurements(self) -> Self:
        if self.exact or self.covariance:
            raise ValueError("a term needs measurements, so it takes no `exact` or `covariance`.")
        return self


class InMemory(Section):
    """An input that the library was given as an array, and keeps under this name."""

    in_memory: Text


def _classify_input(value: Any) -> str:
    """Return pydantic's tag for an input of a formula: a number, a level, an array or a file."""
    keys = value if isinstance(value, dict) else getattr(type(value), "model_fields", ())
    with suppress(ValueError):
        split_error(value)
        return "<number>"
    return "<level>" if "of" in keys else "<array>" if "in_memory" in keys else "<file>"


def list_stated_files(data: dict[str, Any]) -> list[Any]:
    """Return the terms of a sum, or the inputs of a formula that are files, as they are stated."""
    if isinstance(inputs := data.get("inputs"), dict):
        return [entry for entry in inputs.values() if _classify_input(entry) == "<file>"]
    return to_list(data.get("sum", []))


def select_inherited(terms: Any, shared: dict[str, Any]) -> dict[str, Any]:
    """Return those of the `shared` settings that at least one of these terms or inputs inherits.

    Each inherits the keys that it lacks, where `path`, `url` and `sha256` count as one. A shared
    `factor` is always inherited, since it multiplies those of the terms.
    """
    stated = [set(FileSource.shorthand(term)) - {"factor"} for term in to_list(terms)]
    stated = [keys | _ORIGINS if keys & _ORIGINS else keys for keys in stated]
    return {
        key: setting for key, setting in shared.items() if any(key not in keys for keys in stated)
    }


class SumSource(Section):
    sum: Annotated[list[Term], at_most(limits.TERMS), Field(min_length=1)]
    """The terms. Each has the keys of a file, and those below. Keys beside `sum` go to them all."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Move the keys that stand beside `sum` into its terms."""
        if not isinstance(value, dict) or not isinstance(value["sum"], list | tuple):
            return value
        shared = {key: setting for key, setting in value.items() if key != "sum"}
        terms, factor = list(map(FileSource.shorthand, value["sum"])), shared.pop("factor", None)
        for key in shared.keys() - set(select_inherited(terms, shared)):
            raise ValueError(f"`{key}` stands beside `sum`, but every term has its own.")
        terms = [select_inherited([term], shared) | term for term in terms]
        for term in terms if factor is not None else ():
            term["factor"] = [*to_list(factor), *to_list(term.get("factor", 1))]
        return {"sum": terms}

    @property
    def files(self) -> Sequence[FileSource]:
        return self.sum


def _mentions(stated: Any, placeholder: str) -> bool:
    """Return whether an input has `{i}` or `{j}` in its path or its `select`."""
    return placeholder in f"{stated.get('path')} {stated.get('select')}"


class FormulaSource(Section):
    formula: Annotated[
        Annotated[Text, Tag("<one>")]
        | Annotated[list[list[Text | None]], at_most(limits.OPERATORS), Tag("<several>")],
        Discriminator(tag_count),
    ]
    """The correlator, as in `sloppy + exact - paired` or `C4 / C2(16 - t) * exp(M * t)`. For a
    matrix it may be a list of rows, with a formula for each entry, or null below the diagonal."""
    inputs: Annotated[
        dict[
            Text,
            Annotated[
                Annotated[Uncertain, Tag("<number>")]
                | Annotated[Borrowed, Tag("<level>")]
                | Annotated[InMemory, Tag("<array>")]
                | Annotated[Input, Tag("<file>")],
                Discriminator(_classify_input),
            ],
        ],
        Field(max_length=limits.TERMS),
    ]
    """Each name of the formula, with the keys of a file, a number as in `0.7430(2)`, or a level of
    another ensemble as in `{of: pion}`. Other keys beside `inputs` go to all files."""
    operators: Operators | None = None
    """The names of a matrix's operators. An input may have `{i}`, `{j}`, both or neither."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Move the keys that stand beside `inputs` into those that are files."""
        if not isinstance(value, dict) or not isinstance(value.get("inputs"), dict):
            return value
        shared = {key: setting for key, setting in value.items() if key not in cls.model_fields}
        for key in shared.keys() - set(select_inherited(list_stated_files(value), shared)):
            raise ValueError(f"`{key}` stands beside `inputs`, but no file among them takes it.")
        inputs = dict(value["inputs"])
        for name, entry in inputs.items():
            if _classify_input(entry) == "<file>" and not isinstance(entry, Section):
                stated = select_inherited([entry], shared) | FileSource.shorthand(entry)
                is_matrix = _mentions(stated, "{i}") and _mentions(stated, "{j}")
                inputs[name] = ({"operators": value.get("operators")} if is_matrix else {}) | stated
        return {key: value[key] for key in value.keys() - shared.keys()} | {"inputs": inputs}

    @property
    def trees(self) -> dict[tuple[int, int], Node]:
        """Return the parsed formula of each entry (i, j) that has one. A single one is (0, 0)."""
        table: list[Any] = [[self.formula]] if isinstance(self.formula, str) else self.formula
        return {
            (i, j): parse_formula(text)
            for i, row in enumerate(table)
            for j, text in enumerate(row)
            if text is not None
        }

    @property
    def used(self) -> dict[str, Any]:
        """Return the inputs that the formula names. Others may be there for other channels."""
        names = {name for tree in self.trees.values() for name in tree.names}
        return {name: entry for name, entry in self.inputs.items() if name in names}

    @property
    def correlated(self) -> set[str]:
        """Return the names of the inputs within `connected`, which are operators' values."""
        nodes = (node for tree in self.trees.values() for node in tree.walk())
        return {part.word for node in nodes if node.word == CONNECTED for part in node.parts}

    def expand(self, source: Input) -> tuple[str, list[Input]]:
        """Return `{i}` or `{j}` if an input has just one of them, and a source for each operator.

        Any other input is one source.
        """
        holes = [hole for hole in ("{i}", "{j}") if _mentions(vars(source), hole)]
        if len(holes) != 1 or not self.operators:
            return "", [source]
        return holes[0], [source.fill_in({holes[0]: name}) for name in self.operators]

    @property
    def files(self) -> Sequence[FileSource]:
        inputs = (entry for entry in self.used.values() if isinstance(entry, Input))
        return [source for entry in inputs for source in self.expand(entry)[1]]

    @model_validator(mode="after")
    def _check_formula(self) -> Self:
        for name in self.inputs:
            if name in _TAKEN or not re.fullmatch(NAME, name):
                raise ValueError(
                    f"{show(name)} cannot name an input. Use letters, digits and _, starting with "
                    f"a letter, and none of {', '.join(_TAKEN)}."
                )
        series = [
            name for name, entry in self.inputs.items() if isinstance(entry, Input | InMemory)
        ]
        for tree in self.trees.values():
            check_names(tree, [*self.inputs, "t", "T"], [*series, CONNECTED])
            for call in (node for node in tree.walk() if node.kind == "call"):
                _check_arguments(call, series)
        if not self.used.keys() & set(series):
            raise ValueError("the formula needs at least one input that is a file.")
        if any(source.covariance for source in self.files):
            raise ValueError("an input needs measurements or samples, and takes no `covariance`.")
        if not isinstance(self.formula, str):
            size = len(self.operators or ())
            if [len(row) for row in self.formula] != [size] * size:
                raise ValueError(
                    "a list of formulas needs `operators`, and an entry for each pair."
                )
        return self


def _check_arguments(call: Node, series: list[str]) -> None:
    """Raise `ValueError` unless a correlator has one slice, and `connected` names operators."""
    if call.word in series and len(call.parts) > 1:
        raise ValueError(f"in `{call}`, `{call.word}` takes one slice, as in `{call.word}(t + 1)`.")
    are_files = all(part.kind == "name" and part.word in series for part in call.parts)
    if call.word == CONNECTED and not (are_files and len(call.parts) <= 2):
        raise ValueError(f"in `{call}`, `{CONNECTED}` takes the names of one or two files.")


def _classify_source(value: Any) -> str:
    """Return pydantic's tag for the kind of `data`: a model, a sum, a formula or a file."""
    keys = value if isinstance(value, dict) else getattr(type(value), "model_fields", ())
    kinds = {"model": "<model>", "sum": "<sum>", "formula": "<formula>", "inputs": "<formula>"}
    return next((tag for key, tag in kinds.items() if key in keys), "<file>")


Source = Annotated[
    Annotated[FileSource, Tag("<file>")]
    | Annotated[SumSource, Tag("<sum>")]
    | Annotated[FormulaSource, Tag("<formula>")]
    | Annotated[ModelSource, Tag("<model>")],
    Discriminator(_classify_source),
]
