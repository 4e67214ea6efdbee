"""The calls of the library."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np

from hlt.arrays import digest
from hlt.comparing.in_memory import compare_in_memory
from hlt.comparing.levels import join_quantities, split_by_quantity
from hlt.comparing.members import Member, SourceData
from hlt.config.comparisons import Comparison, load_kind, parse_comparison
from hlt.config.corrections import OF_THE_DENSITY
from hlt.config.derived import SumSource
from hlt.config.fields import to_list
from hlt.config.outlines import require_alike
from hlt.config.project import check_size, complete
from hlt.config.settings import (
    CorrelatorSettings,
    DataSettings,
    LibrarySettings,
    PrepareSettings,
)
from hlt.config.sources import FileSource, ModelSource
from hlt.config.variations import apply_variation
from hlt.config.widths import parse_rule
from hlt.correlator.given import read_given
from hlt.correlator.pieces import read_pieces
from hlt.correlator.sums import add_terms, is_rearranged
from hlt.energy_levels import Levels
from hlt.errors import HltError, HltWarning, Notice, collect_warnings, listing, texts
from hlt.exchange.held import Held
from hlt.exchange.inputs import Compared, FileData, Origin, as_given, origin_of
from hlt.figure_names import STUDIES
from hlt.integral import Integral
from hlt.inverse.balls import precision
from hlt.keywords import takes_settings
from hlt.pipeline import Run
from hlt.results.record import Result
from hlt.runner.outdated import explain_if_outdated
from hlt.spectrum import Spectrum, convert_energy
from hlt.steps import STORED
from hlt.storage.products import read_product
from hlt.storage.records import Provenance, read_format, read_provenance
from hlt.studies.closure import Trials
from hlt.studies.resolution import Scan
from hlt.widths import identify_width, is_varying

_DOWNLOADS = Path("results/.downloads")
_OF_A_RUN = ("spectrum", "integrals", "levels")


@contextmanager
def _issuing_warnings(is_exclusive: bool = True) -> Iterator[list[Notice]]:
    """Collect the warnings of a call, and issue each as an `HltWarning` when it ends or fails.

    If `is_exclusive`, the call holds the precision of the ball arithmetic for that time.
    """
    with collect_warnings() as notices:
        try:
            # Also outside the solver, no other thread and no caller sets the precision.
            with precision(53) if is_exclusive else nullcontext():
                yield notices
        finally:
            # They often name the cause of an error that follows.
            for message in texts(notices):
                warnings.warn(message, HltWarning, stacklevel=4)


def read(data: Any = None, **keys: Any) -> FileData:
    """Read a correlator from files, as the workflow does. Give a path, or the keys of `data`.

    The result goes to `reconstruct`, and has `values`, `times` and `configurations`.
    """
    source = DataSettings.parse({"data": FileSource.shorthand(data or {}) | keys}).data
    if isinstance(source, ModelSource):
        raise HltError("`read` takes files. Give a model's keys straight to `reconstruct`.")
    with _issuing_warnings() as notices:
        pieces = read_pieces(source, _DOWNLOADS, as_matrix=True)
        file_data, rows = FileData(pieces, notices), list(pieces.rows.values())
        if isinstance(source, SumSource) and not is_rearranged(source, rows):
            # The sum is not kept. It refuses terms that do not match, now and not later.
            add_terms(source, rows, PrepareSettings(boundary="open"))
    return file_data


@takes_settings
def reconstruct(measurements: Any, **settings: Any) -> Spectrum:
    """Return the smeared spectral density of a correlator, for one recipe and one σ.

    `measurements` is an N × T or N × T × K × K array, what `read` gives, a pyerrors `Corr` or list
    of `Obs`, an array of gvars, one row of exact values as strings, `Decimal` or mpmath numbers,
    or a dict with the keys of `data`. The settings are an ensemble's keys (docs/config.md), with
    `lambda_` for `lambda`.

    Bad input raises `HltError`. Doubts are issued as `HltWarning`, and kept in `.warnings`.
    """
    run = _start(measurements, settings)
    if len(run.settings.recipe) > 1 or len(run.settings.sigma) > 1:
        raise HltError(
            "`reconstruct` takes one `recipe` and one `sigma`. See `reconstruct_all`. For a width "
            "at each energy, give `sigma={'each': widths}`."
        )
    with _issuing_warnings():
        return _publish(measurements, run)[0]


@takes_settings
def reconstruct_all(measurements: Any, **settings: Any) -> list[Spectrum]:
    """Return what `reconstruct` does for lists of `recipe` and `sigma`: each recipe at each width.

    They share their decomposition, their posterior and their samples, and are checked against
    each other.
    """
    with _issuing_warnings():
        return _publish(measurements, _start(measurements, settings))


def integrate(measurements: Any, function: Any, **settings: Any) -> Integral:
    """Return ∫ dE ρ(E)·k(E) over the whole spectrum, for one recipe, by default `calibrated`.

    `function` is a name such as "g-2" or "g-2-long", a function k(E) in lattice units, or a dict
    with the keys of an entry of `integrals`. The rest is as for `reconstruct`, but `sigma`,
    `energies`, `kernel` and `weight` have no part in it.
    """
    if "integrals" in settings:
        raise HltError("`integrate` takes one `function`, in place of `integrals`.")
    keys = {"recipe": "calibrated"} | settings | {"integrals": [function]}
    if len((run := _start(measurements, keys, "integrals")).settings.recipe) > 1:
        raise HltError("`integrate` takes one `recipe`.")
    with _issuing_warnings():
        return Integral._of(_publish(measurements, run.but(integrals_alone=True), "integrals")[0])


@takes_settings
def levels(measurements: Any, **settings: Any) -> Levels:
    """Return the energy levels, lowest first, with their errors and weights.

    `measurements` is as for `reconstruct`. `levels={"states": 2}` asks for two of them.
    """
    run = _start(measurements, settings, "levels").but(integrals_alone=True)
    with _issuing_warnings() as notices:
        table = run["levels"]
        member, origin = _collect(measurements, run, list(table._results))
        return Levels._of(replace(table, warnings=texts(notices)), member, origin)


@takes_settings
def closure(measurements: Any, **settings: Any) -> list[Trials]:
    """Test the errors of each recipe and width on known spectra with the noise of these data.

    `measurements` is as for `reconstruct`. Each result has `pulls`, and a `summary()`.
    """
    run = _start(measurements, settings, "closure")
    with _issuing_warnings():
        run["jobs"]
    with _issuing_warnings(is_exclusive=False):  # The threads of the test take turns.
        return run["closure"]


@takes_settings
def resolution(measurements: Any, **settings: Any) -> list[Scan]:
    """Return the smallest σ that each energy supports, for each of `resolution["last_slices"]`.

    `measurements` is as for `reconstruct`. Each result has `energy` and `sigma`.
    """
    with _issuing_warnings():
        return _start(measurements, settings, "resolution").make("resolution")


def _start(measurements: Any, keys: dict[str, Any], study: str = "") -> Run:
    """Check the keywords of a call, and return the run that they describe, with nothing made yet.

    `study` is the optional step that the call turns on. The keys of the others are refused.
    """
    keys = {"lambda" if key == "lambda_" else key: value for key, value in keys.items()}
    keys |= {study: keys.get(study) or True} if study else {}
    held = Held(keys.get("gauge_ensemble"))
    keys = held.name_lenders(keys)
    if isinstance(measurements, Mapping):
        stated = CorrelatorSettings.parse(keys | {"data": held.name_inputs(measurements)})
        # Seeds come from this name, so two models have noise of their own.
        settings: LibrarySettings = complete(stated.data.model_dump_json(), stated, Path.cwd())
        reader = partial(
            read_given, downloads=_DOWNLOADS, lenders=cache(held.lend), arrays=held.arrays
        )
    else:
        check_size(settings := LibrarySettings.parse(keys))
        for name in settings.variations:
            apply_variation(settings, name)
        reader = partial(as_given, measurements, lenders=cache(held.lend))
    if other := next((name for name in STUDIES if name != study and getattr(settings, name)), None):
        call = "integrate" if other == "integrals" else other
        raise HltError(f"`{other}` is a setting of `hlt.{call}`, and of no other call.")
    settings = settings.with_aimed_corrections(study not in ("integrals", "levels"))
    return Run(
        settings, reader=reader, threads=min(os.cpu_count() or 1, 2), lenders=_name_levels(held)
    )


def _publish(measurements: Any, run: Run, step: str = "combine") -> list[Spectrum]:
    """Return the results of a step in their public form."""
    return Spectrum._of(*_collect(measurements, run, run[step]))


def _collect(measurements: Any, run: Run, results: list[Result]) -> tuple[Member, Origin]:
    """Return a run's results with the data and settings that reproduce them, and their origin."""
    correlator, settings = run["ingest"], run.settings
    function = settings.kernel if callable(settings.kernel) else None
    recorded = settings.recorded() | ({"kernel": results[0].kernel} if function and results else {})
    provenance = Provenance(correlator.identity, recorded)
    member = Member("", results, provenance, SourceData(correlator, run["mass"]), kernel=function)
    member = replace(member, lenders=run["lenders"])
    return member, origin_of(measurements, run["rows"]().raw, correlator, settings)


def compare(kind: str, results: Any, **keys: Any) -> Any:
    """Combine results, fit them, or take a limit in the volume, the spacing or the width.

    `kind` and the keys are those of a config's comparisons (docs/limits.md). `results` has a
    `Spectrum` for each member, or a list of them for its several widths. For `continuum` and `fit`
    it may be a dict, with such members for each regularisation. For `formula` it is a dict with a
    member for each name. `zero-width` takes the widths of one member.

    The result is a `Spectrum`, or a list with one for each width if the members are lists. An
    `overlay` gives the members themselves, checked and in common units, one after the other.
    Members that are `Levels` give `Levels`, with the energies and decay constants that all have.
    """
    given_groups = results if isinstance(results, Mapping) else {"": results}
    groups = {name: _list_members(group) for name, group in given_groups.items()}
    has_one_member = load_kind(Comparison.pick({"kind": kind, "of": "any"}).kind).COUNT == (1, 1)
    if has_one_member and "" in groups and all(isinstance(entry, Spectrum) for entry in groups[""]):
        groups = {"": [groups[""]]}
    given = [entry for group in groups.values() for entry in group]
    if len({isinstance(entry, Levels) for entry in given}) > 1:
        raise HltError("`Levels` go only with each other. Take one number from them with `pick`.")
    members = [_as_member(entry, f"result {k}") for k, entry in enumerate(given, 1)]
    places = iter(range(len(members)))
    of = {name: [str(next(places)) for _ in group] for name, group in groups.items()}
    held = Held(None)
    comparison = parse_comparison(held.name_lenders(keys) | {"kind": kind, "of": of.get("", of)})
    names = comparison.list_lenders(member.stated_parameters for member in members)
    lenders = [_find_lender(name, held, members) for name in names]
    are_levels = all(isinstance(entry, Levels) for entry in given)
    kernels = {
        result.kernel if result.is_integral else OF_THE_DENSITY for result in members[0].spectra
    }
    is_one = len(kernels) == 1 and not are_levels
    comparison.aim_corrections(list(kernels) * is_one, are_levels, False)
    with _issuing_warnings():
        if are_levels:
            parts = split_by_quantity(members)
            outcomes = [compare_in_memory(comparison, part + lenders) for part in parts]
            has_origin = any(entry._input for entry in given)
            table, member = join_quantities(outcomes, comparison)
            return Levels._of(table, member, Compared() if has_origin else None)
        outcome = compare_in_memory(comparison, members + lenders)
    if not comparison.HAS_RESULT:
        return [
            spectrum for member in comparison.select(members) for spectrum in _make_public(member)
        ]
    has_origin = any(
        spectrum._input
        for entry in given
        for spectrum in (entry if isinstance(entry, list | tuple) else [entry])
    )
    spectra = _make_public(outcome, Compared() if has_origin else None)
    is_single = (
        len(spectra) == 1 if has_one_member else all(isinstance(entry, Spectrum) for entry in given)
    )
    return spectra[0] if is_single else spectra


def _find_lender(name: str, held: Held, members: list[Member]) -> Member:
    """Return the levels that a parameter names: given in memory, or stored beside a member."""
    in_memory = _name_levels(held) | {n: m for member in members for n, m in member.lenders.items()}
    if name in in_memory:
        return in_memory[name]
    files = (member.data_or_file for member in members if isinstance(member.data_or_file, Path))
    for folder in (parent / name for file in files for parent in file.parents[1:3]):
        if (folder / STORED["levels"].file).is_file():
            return replace(_as_member(load(folder, levels=True), name), name=name)
    raise HltError(
        f"A parameter is a level of '{name}', which is not at hand. Give `of` what `hlt.levels` "
        "returns, or load the members from the folder of their run."
    )


def _name_levels(held: Held) -> dict[str, Member]:
    """Return the levels among a call's keywords as members, under the names that stand for them."""
    return {name: replace(_as_member(fit, name), name=name) for name, fit in held.levels.items()}


def _list_members(group: Any) -> list[Any]:
    """Return one result or several as a list, with each `Integral` as the `Spectrum` behind it."""
    entries = [group] if isinstance(group, Spectrum | Integral | Levels) else group
    return [entry._spectrum if isinstance(entry, Integral) else entry for entry in entries]


def _make_public(member: Member, origin: Origin = None) -> list[Any]:
    """Return a member's results as users get them, each a `Spectrum` or an `Integral`."""
    return [
        Integral._of(spectrum) if spectrum.is_integral else spectrum
        for spectrum in Spectrum._of(member, origin)
    ]


def _as_member(given: Any, name: str) -> Member:
    """Return one spectrum, or a list of them, as a member of a comparison.

    Raise an error unless they are from the same data, and differ in recipe or width alone.
    """
    if isinstance(given, Levels):
        member, identity = given._require_member(), digest(given.energy, given.error, given.weight)
        return replace(member, name=member.name or name, identity=identity)
    spectra = list(given) if isinstance(given, list | tuple) else [given]
    if not spectra or not all(isinstance(spectrum, Spectrum) for spectrum in spectra):
        raise HltError(f"`compare` takes results of `reconstruct` or `load`, unlike {name}.")
    parts = [spectrum._member for spectrum in spectra]
    first, results = parts[0], [spectrum._result for spectrum in spectra]
    if len({(result.recipe, identify_width(result.sigma)) for result in results}) < len(results):
        raise HltError(f"The list of {name} has a recipe twice at the same width.")
    for recipe in {result.recipe for result in results}:
        require_alike(
            [
                replace(
                    first,
                    name=f"σ = {result.describe_width(4)}",
                    spectra=[replace(result, sigma=1.0)],
                ).outline
                for result in results
                if result.recipe == recipe and result.kernel != "own"
            ]
        )
    if len({part.provenance.input_hash for part in parts if part.provenance.settings}) > 1:
        raise HltError(f"The widths of {name} are from different data. Use `reconstruct_all`.")
    identity = digest(*(result.rho for result in results), *(result.total for result in results))
    made_by = first.made_by if all(part.made_by is first.made_by for part in parts) else None
    return replace(
        first, name=first.name or name, spectra=results, identity=identity, made_by=made_by
    )


@overload
def load(
    path: str | os.PathLike[str], recipe: str | None = None, sigma: float | str | None = None
) -> Spectrum: ...
@overload
def load(path: str | os.PathLike[str], recipe: str | None = None, *, integral: str) -> Integral: ...
@overload
def load(path: str | os.PathLike[str], *, levels: Literal[True]) -> Levels: ...
def load(
    path: str | os.PathLike[str],
    recipe: str | None = None,
    sigma: float | str | None = None,
    *,
    integral: str | None = None,
    levels: bool = False,
) -> Any:
    """Read one result of the workflow, from `results/<ensemble>`, or a saved .h5 file.

    Name the `recipe`, and `sigma` as a config spells it, where there are several. `integral`
    names one of its integrals instead, and `levels=True` asks for its levels. A result whose config
    or data have changed since, or that a later run failed to replace, comes with an `HltWarning`.
    """
    path = Path(path)
    stored = STORED["levels"]
    file = path if path.suffix == ".h5" else path / stored.file
    if levels or (path.suffix == ".h5" and read_format(file) == stored.format):
        table = read_product(file, "levels")
        member = Member(
            _name_after(file), list(table._results), read_provenance(file), file.absolute()
        )
        member, notices = _check_if_current(member, file)
        table = replace(table, warnings=[*texts(notices), *table.warnings])
        return Levels._of(table, member)
    member = _read(path / "integrals.h5" if integral and path.suffix != ".h5" else path)
    matching = [
        result
        for result in member.spectra
        if recipe in (None, result.recipe)
        and integral in (None, result.kernel)
        and (sigma is None or _is_of_width(result, sigma))
    ]
    if len(matching) != 1:
        known = (
            f"recipe='{result.recipe}', "
            + (
                f"integral='{result.kernel}'"
                if result.is_integral
                else f"sigma={_quote_width(result)}"
            )
            for result in member.spectra
        )
        raise HltError(
            f"{len(matching)} results of {path} fit. Choose one of: {listing(known, 12)}."
        )
    return _make_public(replace(member, spectra=matching))[0]


def _quote_width(result: Result) -> str:
    """Return the argument `sigma` by which `load` finds this result."""
    return repr(result.sigma_label) if is_varying(result.sigma) else result.describe_width(4)


def _is_of_width(result: Result, sigma: Any) -> bool:
    """Return whether a result has this width, as a config, `sigma_label` or its `sigma` has it."""
    if isinstance(sigma, str) and " to " in sigma:
        return sigma == result.sigma_label
    with suppress(ValueError):
        if rule := parse_rule(sigma):
            return rule == result.sigma_rule
    stated: Any = sigma.get("each") if isinstance(sigma, Mapping) else sigma
    wanted = [convert_energy(result, width, "sigma") for width in to_list(stated)]
    is_alike = np.shape(stated) == np.shape(result.sigma)
    return is_alike and np.allclose(result.sigma, wanted, rtol=1e-3, atol=0)


def load_all(path: str | os.PathLike[str]) -> list[Spectrum]:
    """Read every result in `results/<ensemble>`, in the order of spectrum.csv."""
    return _make_public(_read(Path(path)))


def _read(path: Path) -> Member:
    """Read the results of a folder or a file, with a warning if they are not current."""
    file = path if path.suffix == ".h5" else path / "spectrum.h5"
    return _check_if_current(Member.read_file(file, _name_after(file)), file)[0]


def _name_after(file: Path) -> str:
    """Return the name of the results in a file: that of a run's folder, or of a saved file."""
    return file.absolute().parent.name if file.stem in _OF_A_RUN else file.stem


def _check_if_current(member: Member, file: Path) -> tuple[Member, list[Notice]]:
    """Warn if a run's file is not current. Return its results with any warning, and that."""
    reason = file.stem in _OF_A_RUN and explain_if_outdated(file, member.provenance.stamp)
    if not reason:
        return member, []
    text = f"{file} is from an earlier run, and may not match the settings or data. {reason}"
    warnings.warn(text, HltWarning, stacklevel=4)
    notice = Notice(text, "outdated")
    results = [replace(result, warnings=[notice, *result.warnings]) for result in member.spectra]
    return replace(member, spectra=results), [notice]
