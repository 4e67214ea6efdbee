"""Say what a column of a table holds, from its heading. Every reader of a table asks here."""

import re
from typing import NamedTuple

_SYMBOLS = {"√": " sqrt ", "±": " err ", "+/-": " err ", "+-": " err ", "%": " percent ", "²": "2"}
_UNIT = re.compile(r"percent|pct|[kmgt]ev2?|fm|[npμ]b")
_ENERGY = r"a?e(cms?|star|nergy|nergies)?|(sqrt|root)s|a?omega|ω|q0"
_ERROR = r"err(ors?)?|unc(ertainty)?|std|st?dev|sem?|stat|syst?|var(iance)?|fehler"
_QUALIFIER = (
    r"rel(ative)?|frac(tional)?|abs(olute)?|tot(al)?|stat(istical)?|standard|dev(iation)?|of|the|"
    r"mean|value|re(al)?|jack(knife)?|boot(strap)?|jk|bs|sigma|σ|delta|δ|d|t|c|corr"
)
_ROLES = {
    "skip": r"skip|unnamed\d*|",
    "time": r"t|ta|time|x[04]|tau|τ|(time)?slice|[dn]t",
    "configuration": r"(cfg|conf|cnfg|traj|index|idx|meas|sample|sweep|iter).*|id?|n[ro]?|k|bin",
    "source": r"t(0|src|source)|(src|source)(t|time)",
    "label": r"[pqn][xyz]|[pq](2|sq)?|mom.*|op.*|j|src|snk|source|sink|gamma.*|kind|mass|kappa|mu",
    "energy": _ENERGY,
    "squared energy": r"s|e2",
    "lower edge": rf"({_ENERGY}|bin|x)?(min|low?|lower|left|from|start)(edge)?",
    "upper edge": rf"({_ENERGY}|bin|x)?(max|hi|high|up|upper|right|to|end|stop)(edge)?",
    "imaginary": r"im(ag|aginary)?(part|c|corr|g)?t?",
    "backward": r"backward|bwd",
    "unclear": r"(log|ln).*|a?[me]eff.*|eff(ective)?m.*",
}
"""A heading has a role if its letters and digits, without a unit, match the role's pattern."""


class Heading(NamedTuple):
    """A heading has its text, the role that it gives its column, and any unit that it states."""

    text: str
    role: str
    """This is a key of `_ROLES`, or "error". It is "" for any other name, such as the value's."""
    name: str
    """These are the letters and digits of the text in lower case, without the unit."""
    unit: str
    """This is in lower case, as in "gev", "gev2" or "percent". It is "" if none is stated."""


def parse_heading(text: str) -> Heading:
    """Return what a heading says by itself. gnuplot's numbers, as in `2:error`, are ignored."""
    spelt = re.sub(r"^\d+[:.)]", "", text).casefold().replace("^", "").replace("**", "")
    for symbol, word in _SYMBOLS.items():
        spelt = spelt.replace(symbol, word)
    words = re.findall(r"[^\W_]+", spelt)
    units = [word.replace("pct", "percent") for word in words if _UNIT.fullmatch(word)]
    words = [word for word in words if not _UNIT.fullmatch(word) and word != "in"]
    name = "".join(words) or ("error" if "percent" in units else "")
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), "")
    if {"im", "imag"} & set(words):
        role = "imaginary"
    elif not role and (re.match(r"err|std", name) or any(map(is_error_name, [name, *words]))):
        role = "error"
    return Heading(text, role, name, "".join(units))


def is_error_name(name: str, value_name: str = "") -> bool:
    """Return whether each part of a name is understood, and the whole says "error".

    Given the value's name, such as "c", the names "cerr", "dc" and "sigma" count too.
    """
    parts = "|".join(filter(None, [_QUALIFIER, _ERROR, value_name, value_name.removesuffix("t")]))
    core = _ERROR + (r"|sigma|σ|delta|δ|^d(?=.)" if value_name else "")
    return len(name) < 40 and bool(
        re.fullmatch(rf"({parts})+", name) and re.search(core, re.sub("^sigma$", "σ", name))
    )


def split_headings(line: str) -> list[str]:
    """Split a line at white space, but keep quoted words together, and a unit with its name."""
    cells = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*|\s+(?:in )?%)*', line)
    return [cell.strip('"') for cell in cells]
