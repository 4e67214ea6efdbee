"""The tables of a limit: every model that it averages, and its members beside it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from hlt.details import LimitFits, PointFits
from hlt.inverse.kernels import has_unitless_width
from hlt.publishing.latex import MARKS, format_value_error, join_caption, marks, tabular
from hlt.publishing.tex_text import escape
from hlt.results.record import Result
from hlt.storage.files import write_columns, write_file
from hlt.widths import take_widths

_MEMBERS_PER_TABLE = 5
"""More columns than these would not fit on a page."""


def model_columns(result: Result, groups: Sequence[str] = ()) -> Iterator[dict[str, Any]]:
    """Yield the columns of models.csv for each model that a limit averages.

    A coefficient that the model lacks is 0, with the error 0.
    """
    if result.details.point_fits:
        yield from _tabulate_point_fits(result, result.details.point_fits, groups)
    if not (fits := result.details.fits):
        return
    symbol, powers = (
        "sigma" if fits.groups is None else "a",
        fits.powers[fits.powers > 0],
    )
    names = list(groups) or [str(k) * (k > 0) for k in range(fits.model_orders.shape[1])]
    terms = [f"{name} {symbol}^{power:g}".strip() for name in names for power in powers]
    for m, orders in enumerate(fits.model_orders):
        errors = fits.model_errors[m].T
        is_free = (np.arange(len(powers)) < orders[:, None]).ravel()
        parts = [
            term + " (prior)" * (not free)
            for term, free, error in zip(terms, is_free, errors[1:], strict=True)
            if free or error.any()
        ]
        described = {"model": " + ".join(["constant", *parts]), "largest": fits.model_cut[m]}
        yield _tabulate_model(result, fits, m, terms, described)


def _tabulate_model(
    result: Result, fits: LimitFits | PointFits, m: int, terms: list[str], described: dict[str, Any]
) -> dict[str, Any]:
    """Return the columns of model m: its place, what `described` has, its fit and its terms."""
    from scipy.special import chdtrc

    values, errors = fits.model_parameters[m].T, fits.model_errors[m].T
    return {
        **{key: getattr(result, key) for key in ("kernel", "sigma", "energy")},
        **described,
        "chi2": fits.model_chi2[m],
        "freedom": int(fits.model_freedom[m]),
        "p_value": chdtrc(fits.model_freedom[m], fits.model_chi2[m]),
        "weight": fits.model_weight[m],
    } | {
        key: column
        for term, value, error in zip(["limit", *terms], values, errors, strict=True)
        for key, column in ((term, value), (f"{term} error", error))
    }


def _tabulate_point_fits(
    result: Result, fits: PointFits, groups: Sequence[str]
) -> Iterator[dict[str, Any]]:
    """Yield the columns of models.csv for each model of a `kind: fit`."""
    names = [*(groups or map(str, range(fits.member_groups.max() + 1))), ""]
    terms = [
        f"{names[g]} {text.decode()}".strip()
        for text, g in zip(fits.terms, fits.term_groups, strict=True)
    ]
    for m, has_term in enumerate(fits.model_terms):
        described = {
            "model": " + ".join(["constant", *compress(terms, has_term)]),
            "cuts": fits.model_cuts[m].decode(),
            "ensembles": int(fits.model_points[m]),
        }
        yield _tabulate_model(result, fits, m, terms, described)


def write_models(
    folder: Path, results: list[Result], groups: Sequence[str], rows: Sequence[Sequence[int]]
) -> None:
    """Write models.csv if the results are fits, and models.tex for these `rows` of each."""
    models = [list(model_columns(result, groups)) for result in results]
    if not any(models):
        return
    write_columns(folder / "models.csv", [block for blocks in models for block in blocks])
    tables = [
        _format_models(folder.name, result, blocks, row)
        for result, blocks, shown in zip(results, models, rows, strict=True)
        for row in shown
    ]
    write_file(folder / "models.tex", "\n".join(tables))


def _typeset(text: str) -> str:
    """Return a model's terms or its cuts as LaTeX, with its powers raised and its words upright."""
    pieces = re.split(r"(\^-?[\d.]+|<=|\s*\*\s*)", text.replace("**", "^"))
    signs = [
        f"$^{{{s[1:]}}}$" if s[0] == "^" else r"$\le$" if s == "<=" else r"\," for s in pieces[1::2]
    ]
    return "".join(
        escape(word) + sign for word, sign in zip(pieces[::2], [*signs, ""], strict=True)
    )


def _format_models(name: str, result: Result, models: list[dict[str, Any]], row: int) -> str:
    """Return the LaTeX table of all models at one energy, the most likely first."""
    lines = [
        [
            _typeset(model["model"].replace("constant", "1")),
            _typeset(model["cuts"])
            if "cuts" in model
            else rf"$\le{take_widths(model['largest'], row):.4g}$",
            f"${format_value_error(model['limit'][row], model['limit error'][row])}$",
            f"${model['chi2'][row]:.1f}/{model['freedom']}$",
            f"${model['weight'][row]:.3f}$",
        ]
        for model in sorted(models, key=lambda model: -model["weight"][row])
    ]
    place = (
        ""
        if result.is_integral
        else f"E = {result.energy[row]:.6g}, sigma = {result.width_at(row):.6g}"
    )
    header = ["model", "cuts", "value", r"$\chi^2$/dof", "weight"]
    return tabular(join_caption(name, result.label, result.kernel, place), header, lines)


def write_members(folder: Path, columns: Mapping[str, list[Result]], rows: Sequence[int]) -> None:
    """Write members.tex, with a line for each of these energies at each width.

    The columns are the members, and then the limit.
    """
    first = next(iter(columns.values()))
    lines = [
        [
            f"${first[0].energy[row]:.6g}$" * (k == 0),
            f"${result.width_at(row):.6g}$",
            *(
                f"${format_value_error(column[k].rho[row], column[k].total[row])}$"
                + marks(column[k])[row]
                for column in columns.values()
            ),
        ]
        for row in rows
        for k, result in enumerate(first)
    ]
    in_mev = [r"$E_\star$ [MeV]", r"$\sigma$ [MeV]"]
    header = in_mev if first[0].units == "MeV" else [r"$aE_\star$", r"$a\sigma$"]
    if has_unitless_width(first[0].kernel):
        header[1] = r"$\sigma$"
    caption = join_caption(first[0].label, first[0].recipe, first[0].kernel)
    rows_of_cells = [[*header, *map(escape, columns)], *lines]
    pieces = [
        [cells[:2] + cells[start : start + _MEMBERS_PER_TABLE] for cells in rows_of_cells]
        for start in range(2, 2 + len(columns), _MEMBERS_PER_TABLE)
    ]
    tables = (tabular(caption, names, body) for names, *body in pieces)
    write_file(folder / "members.tex", MARKS + "\n".join(tables))
