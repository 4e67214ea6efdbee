"""The language of a `formula`: numbers, names, + - * / ^, brackets and a few functions.

A formula is parsed into a tree, and is never run as code. Its value comes with its derivatives, so
that errors can be propagated through it.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hlt import limits
from hlt.errors import suggest

FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "exp": (np.exp, np.exp),
    "log": (np.log, np.reciprocal),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "cosh": (np.cosh, np.sinh),
    "sinh": (np.sinh, np.cosh),
    "tanh": (np.tanh, lambda x: np.cosh(x) ** -2.0),
    "abs": (lambda x: np.abs(x) + 0 * x, lambda x: np.conj(x) / np.abs(x)),
}
"""Each function stands here with its derivative."""
RESERVED = (*FUNCTIONS, "pi")
NAME = r"[^\W\d]\w*"
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_ATOM = re.compile(rf"{NAME}|(?:\d+\.?\d*|\.\d+)(?:\(\d*\.?\d+\))?(?:[eE][-+]?\d+)?")
_AS_PYTHON = str.maketrans({"^": "**", "−": "-", "·": "*", "×": "*", "²": "**2", "³": "**3"})


class Node(NamedTuple):
    """A node is a `number`, a `name`, a `call` of a name, or one of + - * / ^ on two parts."""

    kind: str
    word: str = ""
    """This is the number or the name, as it was typed."""
    parts: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        """Yield this node, and all nodes within it."""
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def names(self) -> list[str]:
        """Return the names that occur, be they called or not, except those of the language."""
        words = (node.word for node in self.walk() if node.kind in ("name", "call"))
        return [word for word in dict.fromkeys(words) if word not in RESERVED]

    def __str__(self) -> str:
        if self.kind == "call":
            return f"{self.word}({', '.join(map(str, self.parts))})"
        parts = (str(part) if part.word else f"({part})" for part in self.parts)
        return self.word or f" {self.kind} ".join(parts)


@cache
def parse_formula(text: str) -> Node:
    """Return the tree of a formula, or raise `ValueError` for anything that is not arithmetic."""
    atoms: list[str] = []

    def hold_place(match: re.Match[str]) -> str:
        atoms.append(match[0])
        return f" _{len(atoms) - 1} "

    def convert(node: ast.AST) -> Node:
        match node:
            case ast.Name(id=place):
                word = atoms[int(place[1:])]
                return Node("name" if re.match(NAME, word) else "number", word)
            case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
                return Node(_SIGNS[type(sign)], parts=(convert(left), convert(right)))
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                symbol = "-" if isinstance(sign, ast.USub) else "+"
                return Node(symbol, parts=(Node("number", "0"), convert(operand)))
            case ast.Call(ast.Name() as called, [_, *_] as arguments, []):
                name = convert(called)
                if name.kind == "name" and (len(arguments) == 1 or name.word not in FUNCTIONS):
                    return Node("call", name.word, tuple(map(convert, arguments)))
        raise SyntaxError

    # With placeholders for all words, Python's parser sees no keyword and no number of its own.
    skeleton = _ATOM.sub(hold_place, text.translate(_AS_PYTHON))
    if max(len(atoms), len(re.findall(r"[^\w\s]", skeleton)) / 2) > limits.FORMULA_WORDS:
        raise ValueError(
            f"a formula has a limit of {limits.FORMULA_WORDS} names and numbers. Shorten it."
        )
    try:
        if re.search(r"[^-+*/(),_\d ]", skeleton):
            raise SyntaxError
        return convert(ast.parse(skeleton.strip(), mode="eval").body)
    except (SyntaxError, MemoryError):
        raise ValueError(
            f"'{text[:60]}' is not arithmetic. A formula has numbers with a decimal point, names, "
            f"+ - * / ^, round brackets, and {', '.join(FUNCTIONS)}. A product needs its *."
        ) from None


def check_names(formula: Node, plain: list[str], called: list[str]) -> None:
    """Raise `ValueError` unless each name is among `plain`, and each that is called in `called`."""
    for node in formula.walk():
        known = [*called, *FUNCTIONS] if node.kind == "call" else [*plain, "pi"]
        if node.kind not in ("name", "call") or node.word in known:
            continue
        if node.word in (*plain, *called, *RESERVED):
            advice = "takes no brackets: a product needs its *"
            advice = advice if node.kind == "call" else "needs its brackets"
            raise ValueError(f"`{node.word}` {advice}.")
        raise ValueError(f"the name `{node.word}` is not known. {suggest(node.word, known)}")


@dataclass(frozen=True)
class Dual:
    """A value f with its derivatives ∂f/∂x. Arrays stand for many such values, entry by entry."""

    value: Any
    slopes: Mapping[Hashable, Any] = field(default_factory=dict)
    """The keys are the variables x that f depends on."""

    @staticmethod
    def chain(value: Any, *parts: tuple[Any, "Dual"]) -> "Dual":
        """Return f(u, v, …) by the chain rule, from its value and the pairs (∂f/∂u, u)."""
        slopes: dict[Hashable, Any] = {}
        for outer, inner in parts:
            for variable, slope in inner.slopes.items():
                slopes[variable] = slopes.get(variable, 0) + outer * slope
        return Dual(value, slopes)

    def __add__(self, other: "Dual") -> "Dual":
        return self.chain(self.value + other.value, (1, self), (1, other))

    def __sub__(self, other: "Dual") -> "Dual":
        return self.chain(self.value - other.value, (1, self), (-1, other))

    def __mul__(self, other: "Dual") -> "Dual":
        return self.chain(self.value * other.value, (other.value, self), (self.value, other))

    def __truediv__(self, other: "Dual") -> "Dual":
        ratio = np.divide(self.value, other.value)
        return self.chain(ratio, (np.divide(1, other.value), self), (-ratio / other.value, other))

    def __pow__(self, other: "Dual") -> "Dual":
        power = np.power(self.value, other.value)
        by_base = other.value * np.power(self.value, other.value - 1)
        return self.chain(power, (by_base, self), (power * np.log(self.value + 0.0), other))


class Constant(NamedTuple):
    """A constant is a number with an error. Those of the same size and error are one source."""

    size: float
    error: float

    @property
    def source(self) -> str:
        """Return its name as a source of error, which an equal `factor` has too."""
        return f"normalisation {self.size!r} ± {self.error!r}"

    @classmethod
    def as_dual(cls, value: float, error: float) -> Dual:
        """Return a number as a value of a formula, which depends on it if it has an error."""
        return Dual(value, {cls(abs(value), error): math.copysign(1, value)} if error else {})


def evaluate(
    formula: Node,
    look_up: Callable[[Node], Dual],
    require_nonzero: Callable[[Dual, Node], None] = lambda *_: None,
) -> Dual:
    """Return the value of a formula with its derivatives. It is NaN where it has none.

    `look_up` gives the value of a number, a name, or a call of a name. `require_nonzero` is shown
    each part at whose zero the formula is singular, such as a denominator.
    """
    if formula == Node("name", "pi"):
        return Dual(math.pi)
    if formula.word and formula.word not in FUNCTIONS:
        return look_up(formula)
    first, *others = [evaluate(part, look_up, require_nonzero) for part in formula.parts]
    with np.errstate(all="ignore"):
        if formula.kind == "call":
            if formula.word in ("log", "sqrt", "abs"):
                require_nonzero(first, formula.parts[0])
            function, derivative = FUNCTIONS[formula.word]
            return Dual.chain(function(first.value), (derivative(first.value), first))
        if formula.kind == "/":
            require_nonzero(others[0], formula.parts[1])
        if formula.kind != "^":
            return _OPERATIONS[formula.kind](first, others[0])
        if np.any((others[0].value % 1 != 0) | (others[0].value < 0)):
            require_nonzero(first, formula.parts[0])
        return first ** others[0]
