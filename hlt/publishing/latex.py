"""LaTeX tables and macros in the value(error) form. They need no package."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from hlt.config.outlines import TO_QUOTE
from hlt.config.units import inverse_spacing
from hlt.inverse.kernels import has_unitless_width
from hlt.publishing.tex_text import escape, macro_name
from hlt.results.record import Result
from hlt.widths import is_varying, read_share

_ROWS_PER_TABLE = 40
MARKS = "% A dagger marks a poor match to the kernel, and a double dagger a flagged limit.\n"
_SHORT = {
    "statistics": "stat.",
    "reconstruction": "rec.",
    "normalisation": "norm.",
    "volume": "vol.",
    "variations": "var.",
    "continuum": "cont.",
}


def choose_recipe_to_quote(recipes: Sequence[str]) -> str:
    """Return the best of these recipes whose errors hold, or else the first, if there is any."""
    return next((name for name in (*TO_QUOTE, *recipes) if name in recipes), "")


def format_value_error(value: float, *errors: float, latex: bool = True) -> str:
    """Return a number in the form 0.41624(13), with two digits of the largest error.

    Several errors follow each other, each in its brackets.
    """
    if not all(map(math.isfinite, (value, *errors))):
        return r"\mbox{--}" if latex else "–"
    largest = float(f"{max(errors, default=0):.1e}")
    size = max(abs(value), largest)
    last_digit = math.floor(math.log10(largest or size or 1)) - (1 if largest else 5)
    last_digit = max(last_digit, math.floor(math.log10(size or 1)) - 14)
    exponent = math.floor(math.log10(size)) if size and (last_digit > 0 or size < 1e-4) else 0
    decimals = max(exponent - last_digit, 0)
    text = f"{round(value / 10.0**exponent, decimals) + 0.0:.{decimals}f}"
    for error in errors if largest else ():
        # An error of 1 or more keeps its decimal point, as in 12.3(4.5).
        keeps_point = decimals == 1 and last_digit == exponent - 1
        text += (
            f"({error / 10.0**exponent:.1f})"
            if keeps_point
            else f"({error / 10.0**last_digit:.0f})"
        )
    if not exponent:
        return text
    return rf"{text}\times10^{{{exponent}}}" if latex else f"{text}e{exponent}"


def tabular(
    caption: str, header: Sequence[str], rows: Sequence[Sequence[str]], note: str = ""
) -> str:
    """Return a table, in pieces that fit on a page. The cells must be LaTeX already."""
    pieces = []
    for start in range(0, len(rows), _ROWS_PER_TABLE):
        body = [" & ".join(row) + r" \\" for row in rows[start : start + _ROWS_PER_TABLE]]
        pieces += [
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            rf"\multicolumn{{{len(header)}}}{{c}}{{{caption}}} \\ \hline",
            " & ".join(header) + r" \\ \hline",
            *body,
            r"\hline",
            *[rf"\multicolumn{{{len(header)}}}{{l}}{{{note}}} \\"] * bool(note),
            r"\end{tabular}",
            "",
        ]
    return "\n".join(pieces)


def join_caption(*words: str) -> str:
    """Return those of the words that are not empty, as LaTeX, with commas between them."""
    return ", ".join(escape(word) for word in words if word)


def _format_key(number: float) -> str:
    """Return σ or E⋆ as the tables print it, which is also its key in a macro."""
    return f"{number:.6g}"


def _find_scales(spectrum: Result, physical: bool) -> tuple[float, float]:
    """Return the factors for σ and for E⋆ that give them in MeV if `physical`, and else 1."""
    scale = inverse_spacing(spectrum.lattice_spacing) if physical and spectrum.units != "MeV" else 1
    return 1 if has_unitless_width(spectrum.kernel) else scale or 1, scale or 1


def mark_plateau(mass: str, is_plateau: bool, as_latex: bool = True) -> str:
    """Return a quoted mass, which says so if it is a plateau above the ground state."""
    return mass + (r"~\mathrm{(plateau)}" if as_latex else " (plateau)") * is_plateau


def marks(result: Result) -> list[str]:
    """Return for each energy a dagger if the match is poor, and a double dagger if a limit is."""
    pairs = zip(result.poor_match, result.poor_fit, strict=True)
    return [r"$^\dagger$" * bool(poor) + r"$^\ddagger$" * bool(flag) for poor, flag in pairs]


def _format_table(
    name: str, result: Result, physical: bool, columns: Mapping[str, Sequence[str]], note: str = ""
) -> str:
    """Return a table of one result, with E⋆ and then these columns.

    `physical` gives σ and E⋆ in MeV, though ρ stays in lattice units.
    """
    in_mev, (per_width, per_energy) = (
        result.units == "MeV" or physical,
        _find_scales(result, physical),
    )
    is_plain = has_unitless_width(result.kernel) or result.is_on_line
    symbol, unit = (r"\sigma", " MeV" * (not is_plain)) if is_plain or in_mev else (r"a\sigma", "")
    if is_varying(result.sigma):
        cells = [f"${_format_key(sigma * per_width)}$" for sigma in np.ravel(result.sigma)]
        columns = {f"${symbol}$" + " [MeV]" * bool(unit): cells, **columns}
        share = read_share(result.sigma_rule)
        width = (
            rf"$\sigma = {share:g}\,E_\star$"
            if share
            else rf"$\sigma$ {result.sigma_rule or 'as listed'}"
        )
    else:
        width = f"${symbol} = {_format_key(result.width_at(0) * per_width)}${unit}"
    width += r", $\hat\rho$ in lattice units" * (per_energy != 1)
    caption = join_caption(name, result.label, result.recipe)
    if result.kernel != "own":
        caption += f", {escape(result.kernel)}, {width}"
    energies = [
        f"${_format_key(energy * per_energy)}${mark}"
        for energy, mark in zip(result.energy, marks(result), strict=True)
    ]
    without_unit = r"$\omega_\star$" if result.is_on_line else r"$aE_\star$"
    header = [r"$E_\star$ [MeV]" if in_mev else without_unit, *columns]
    return tabular(caption, header, list(zip(energies, *columns.values(), strict=True)), note)


def _choose_power(result: Result) -> tuple[float, str]:
    """Return the power of ten that multiplies a table's numbers, and how its heading says so."""
    size = max((abs(rho) for rho in result.rho if math.isfinite(rho)), default=0.0)
    if not size or 1e-2 <= size < 1e4:
        return 1.0, ""
    power = -math.floor(math.log10(size))
    return 10.0**power, rf"10^{{{power}}}\,"


def format_cells(*columns: Iterable[float]) -> list[str]:
    """Return a cell value(error) for each row, from a column of values and columns of errors."""
    return [f"${text}$" for text in map(format_value_error, *columns)]


def spectrum_tables(name: str, spectra: list[Result], physical: bool = False) -> str:
    """Return a table of ρ for each result, with its total error and with its two parts."""

    def table(result: Result) -> str:
        (unit, power), weight = _choose_power(result), result.errors.weight
        rho, stat, syst, total = (
            unit * column for column in (result.rho, result.stat, result.syst, result.total)
        )
        columns = {
            rf"${power}\hat\rho$(total)": format_cells(rho, total),
            rf"${power}\hat\rho$(stat)(syst)": format_cells(rho, stat, syst),
        }
        note = ""
        if isinstance(weight, float) and weight != 1:
            note = rf"total$^2$ = stat$^2$ + $({weight:g}\,$syst$)^2$"
        return _format_table(name, result, physical, columns, note)

    return MARKS + "\n".join(map(table, spectra))


def budget_columns(result: Result) -> dict[str, list[str]]:
    """Return a column for each entry of the budget, as a percentage of |ρ|."""

    def percent(error: float, rho: float) -> str:
        if not abs(rho) > 1e-4 * error:
            return "--"
        share = 100 * error / abs(rho)
        return f"{share:.{min(max(1 - math.floor(math.log10(share or 1)), 0), 6)}f}"

    entries = {_SHORT.get(key, key): errors for key, errors in result.budget.items()} | {
        "total": result.total
    }
    return {
        rf"{key} [\%]": list(map(percent, errors, result.rho)) for key, errors in entries.items()
    }


def budget_tables(name: str, spectra: list[Result], physical: bool = False) -> str:
    """Return a table of ρ and its error budget for each result."""

    def columns(result: Result) -> dict[str, list[str]]:
        unit, power = _choose_power(result)
        return {
            rf"${power}\hat\rho$": format_cells(unit * result.rho, unit * result.total)
        } | budget_columns(result)

    return MARKS + "\n".join(
        _format_table(name, result, physical, columns(result)) for result in spectra
    )


def define_macros(name: str, spectra: list[Result]) -> str:
    r"""Return \hltNameMass, \hltNameEZero, and \hltNameRho{recipe}{σ}{E⋆} with the tables' keys.

    With a lattice spacing, σ and E⋆ may be in MeV or in lattice units. A width that follows the
    energy has the key `auto`, or one such as `0.35 E`.
    """
    prefix, first = macro_name(name), spectra[0]
    lines = [rf"\newcommand{{\{prefix}Name}}{{{escape(name)}}}"]
    scale = None if first.units == "MeV" else inverse_spacing(first.lattice_spacing)
    e0 = f"{max(result.e0 for result in spectra):.6g}"
    if first.ground.mass is not None:
        mass = format_value_error(first.ground.mass, first.ground.error or 0.0)
        mass = mark_plateau(mass, first.ground.is_plateau)
        lines.append(rf"\newcommand{{\{prefix}Mass}}{{\ensuremath{{{mass}}}}}")
        if scale:
            error = math.hypot(first.ground.error or 0.0, first.scale_error * first.ground.mass)
            mass = format_value_error(first.ground.mass * scale, error * scale)
            mass = mark_plateau(mass, first.ground.is_plateau)
            lines.append(rf"\newcommand{{\{prefix}MassMeV}}{{\ensuremath{{{mass}}}}}")
    if first.details.splitting:
        splitting = format_value_error(*first.details.splitting.splitting)
        lines.append(rf"\newcommand{{\{prefix}Splitting}}{{\ensuremath{{{splitting}}}}}")
    lines += [
        rf"\newcommand{{\{prefix}EZero}}{{\ensuremath{{{e0}}}}}",
        rf"\newcommand{{\{prefix}Rho}}[3]{{\ifcsname {prefix}:#1:#2:#3\endcsname"
        rf"\ensuremath{{\csname {prefix}:#1:#2:#3\endcsname}}"
        r"\else\errmessage{hlt has no result for #1, #2, #3}\fi}",
    ]
    for physical, result in product([True, False] if scale else [False], spectra):
        per_width, per_energy = _find_scales(result, physical)
        rows = zip(result.energy, result.rho, result.total, strict=True)
        for row, (energy, rho, total) in enumerate(rows):
            width = _format_key(result.width_at(row) * per_width)
            width = result.sigma_label if result.sigma_rule else width
            key = f"{prefix}:{result.recipe}:{width}:{_format_key(energy * per_energy)}"
            lines.append(
                rf"\expandafter\def\csname {key}\endcsname{{{format_value_error(rho, total)}}}"
            )
    return with_aliases(name, lines)


def with_aliases(name: str, lines: list[str]) -> str:
    r"""Return these definitions as one text, with a shorter name for each if that is free.

    So `gi_fund` has \hltGiUnderfundRho, and also \hltGiFundRho.
    """
    prefix, words = macro_name(name), re.split(r"[_.+-]", name)
    short = macro_name("".join(word[:1].upper() + word[1:] for word in words) or name)
    endings = re.findall(rf"newcommand{{\\{prefix}(\w+)}}", "".join(lines)) * (short != prefix)
    # Only at the start of the document is it known whether another ensemble has that name itself.
    later = r"\ifx\@onlypreamble\@notprerr\expandafter\@firstofone"
    later += r"\else\expandafter\AtBeginDocument\fi"
    body = "".join(
        rf"\providecommand{{\{short}{ending}}}{{\{prefix}{ending}}}" for ending in endings
    )
    aliases = [rf"\makeatletter{later}{{{body}}}\makeatother"] * bool(body)
    return "\n".join([*lines, *aliases]) + "\n"
