"""LaTeX tables and macros in the value(error) form. They need no package."""

import math
import re
from collections.abc import Sequence

from hlt.analysis.result import Result

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
)
_WORDS = dict(
    zip(
        "0123456789_.+-",
        [
            "Zero",
            "One",
            "Two",
            "Three",
            "Four",
            "Five",
            "Six",
            "Seven",
            "Eight",
            "Nine",
            "Under",
            "Dot",
            "Plus",
            "Dash",
        ],
        strict=True,
    )
)
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ",
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "zeta",
            "eta",
            "theta",
            "iota",
            "kappa",
            "lambda",
            "mu",
            "nu",
            "xi",
            "pi",
            "rho",
            "sigma",
            "tau",
            "upsilon",
            "phi",
            "chi",
            "psi",
            "omega",
            "Gamma",
            "Delta",
            "Theta",
            "Lambda",
            "Xi",
            "Pi",
            "Sigma",
            "Upsilon",
            "Phi",
            "Psi",
            "Omega",
        ],
        strict=True,
    )
)
_ROWS_PER_TABLE = 40


def escape(text: str) -> str:
    """Text that pdfLaTeX prints as it is. Letters that it lacks become their code points."""

    def foreign(match: re.Match[str]) -> str:
        letter = match[0]
        return f"$\\{_GREEK[letter]}$" if letter in _GREEK else f"U+{ord(letter):04X}"

    return re.sub(r"[^ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ý]", foreign, text.translate(_ESCAPES))


def macro_name(name: str) -> str:
    """Letters only: `etas-2` gives `hltEtasDashTwo`."""

    def spell(match: re.Match[str]) -> str:
        code = "U" + "".join(_WORDS[digit] for digit in str(ord(match[0])))
        return _WORDS.get(match[0]) or _GREEK.get(match[0]) or code

    letters = re.sub(r"[^A-Za-z]", spell, name)
    return "hlt" + letters[0].upper() + letters[1:]


def value_error(value: float, *errors: float, latex: bool = True) -> str:
    """0.41624(13), with two digits of the largest error. Several errors follow each other."""
    if not all(map(math.isfinite, (value, *errors))):
        return r"\mbox{--}" if latex else "–"
    largest = float(f"{max(errors, default=0):.1e}")
    size = max(abs(value), largest)
    last = math.floor(math.log10(largest or size or 1)) - (1 if largest else 5)
    last = max(last, math.floor(math.log10(size or 1)) - 14)
    exponent = math.floor(math.log10(size)) if size and (last > 0 or size < 1e-4) else 0
    decimals = max(exponent - last, 0)
    text = f"{round(value / 10.0**exponent, decimals) + 0.0:.{decimals}f}"
    for error in errors if largest else ():
        # An error of 1 or more keeps its decimal point, as in 12.3(4.5).
        keeps_point = decimals == 1 and last == exponent - 1
        text += f"({error / 10.0**exponent:.1f})" if keeps_point else f"({error / 10.0**last:.0f})"
    if not exponent:
        return text
    return rf"{text}\times10^{{{exponent}}}" if latex else f"{text}e{exponent}"


def tabular(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """In pieces that fit on a page. The cells are LaTeX already."""
    pieces = []
    for start in range(0, len(rows), _ROWS_PER_TABLE):
        body = [" & ".join(row) + r" \\" for row in rows[start : start + _ROWS_PER_TABLE]]
        pieces += [
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            rf"\multicolumn{{{len(header)}}}{{c}}{{{caption}}} \\ \hline",
            " & ".join(header) + r" \\ \hline",
            *body,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    return "\n".join(pieces)


def _key(number: float) -> str:
    return f"{number:.6g}"


def spectrum_tables(name: str, spectra: list[Result]) -> str:
    tables = []
    for s in spectra:
        in_mev = s.units == "MeV"
        width = f"$\\sigma = {_key(s.sigma)}$ MeV" if in_mev else f"$a\\sigma = {_key(s.sigma)}$"
        words = [name, s.label, s.recipe, s.kernel * (s.kernel != "own")]
        caption = ", ".join(
            [*(escape(word) for word in words if word), *[width] * (s.kernel != "own")]
        )
        rows = [
            [
                f"${_key(s.energy[k])}$" + r"$^\dagger$" * bool(s.poor_match[k]),
                f"${value_error(s.rho[k], s.total[k])}$",
                f"${value_error(s.rho[k], s.stat[k], s.syst[k])}$",
            ]
            for k in range(len(s.energy))
        ]
        header = [
            r"$E_\star$ [MeV]" if in_mev else r"$aE_\star$",
            r"$\hat\rho$(total)",
            r"$\hat\rho$(stat)(syst)",
        ]
        tables.append(tabular(caption, header, rows))
    return "% A dagger marks a poor match to the kernel.\n" + "\n".join(tables)


def macros(name: str, spectra: list[Result]) -> str:
    r"""\hltNameMass, \hltNameEZero, and \hltNameRho{recipe}{σ}{E⋆} with the keys of the tables."""
    prefix, first = macro_name(name), spectra[0]
    lines = [rf"\newcommand{{\{prefix}Name}}{{{escape(name)}}}"]
    e0 = value_error(max(s.e0 for s in spectra))
    if first.mass is not None:
        mass = value_error(first.mass, first.mass_error or 0.0)
        lines.append(rf"\newcommand{{\{prefix}Mass}}{{\ensuremath{{{mass}}}}}")
    lines += [
        rf"\newcommand{{\{prefix}EZero}}{{\ensuremath{{{e0}}}}}",
        rf"\newcommand{{\{prefix}Rho}}[3]{{\ifcsname {prefix}:#1:#2:#3\endcsname"
        rf"\ensuremath{{\csname {prefix}:#1:#2:#3\endcsname}}"
        r"\else\errmessage{hlt has no result for #1, #2, #3}\fi}",
    ]
    for s in spectra:
        for energy, rho, total in zip(s.energy, s.rho, s.total, strict=True):
            key = f"{prefix}:{s.recipe}:{_key(s.sigma)}:{_key(energy)}"
            lines.append(rf"\expandafter\def\csname {key}\endcsname{{{value_error(rho, total)}}}")
    return "\n".join(lines) + "\n"
