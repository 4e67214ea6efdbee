"""Find out what a file holds, and the settings that suit it, for `hlt inspect` and `hlt init`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hlt.arrays import TINY
from hlt.config.settings import MassSettings, PrepareSettings
from hlt.config.sources import FileSource
from hlt.correlator.folding import find_mirror_pairs, rises_again
from hlt.correlator.given import Given
from hlt.correlator.record import Correlator
from hlt.correlator.source_shift import (
    apply_stated_geometry,
    find_source_slices,
    reorder_from_source,
)
from hlt.diagnosis.examine import BOTH_SIGNS, describe_both_readings, explain, format_as_keys
from hlt.diagnosis.layouts import SOURCE_AT_PEAK, Mend, make_mend, prepare_with_mend
from hlt.diagnosis.lookalikes import changes_with_time, warn_of_lookalikes
from hlt.diagnosis.mends import Reading, apply_mend, find_mend, to_times_setting
from hlt.diagnosis.screening import ingest
from hlt.diagnosis.verdict import Verdict
from hlt.errors import HltError, listing, warn
from hlt.fitting.ground_state import GroundState, find_ground_state
from hlt.fitting.parities import find_best_signs
from hlt.fitting.slices import find_longest_run
from hlt.reading.raw import Raw, compute_significant_mean, require_slices, take_columns

SettingsWithReasons = dict[str, tuple[Any, str]]
"""Each key of a config maps to its value and the reason for it."""

_ORDER = [*PrepareSettings.keys(), "normalise_at", "times", "remove_constant"]
_OTHER_READINGS = {
    "index": "`index` in the config picks the first.",
    "resampled": "If they are not, the errors are wrong by a large factor: check `resampled`.",
    "remove_constant": "The config removes it. Other readings fit as well. At a temperature it "
    "is the transport peak, which must stay: give --boundary thermal. Or the columns are effective "
    "masses or ratios, and no correlator.",
}
"""The data cannot prove these mends right, so each comes with a warning."""


@dataclass(frozen=True)
class Survey:
    """A survey is what was found out about a file, with the settings for a config."""

    raw: Raw
    correlator: Correlator
    ground: GroundState
    symmetry: str
    """This phrase says how the data behave under t → T − t."""
    settings: SettingsWithReasons
    columns: slice | None
    """This is the range for `index`, if only some columns are the correlator."""


def survey(source: FileSource, raw: Raw, flags: dict[str, Any]) -> Survey:
    """Guess the settings for the rows of a file, test the guess as a run would, and mend it.

    `flags` are the settings that the user gave, which never change. A user who gives `boundary`
    vouches for the file, and is warned where others are refused.
    """
    stated = PrepareSettings.parse({"boundary": "open"} | flags)
    require_slices(raw)
    # A matrix is judged by its first entry.
    raw, tried = replace(raw, matrix=None), list[Reading]()
    guess, symmetry = _guess_boundary(raw, stated, "boundary" in flags)
    settings = guess | {key: (getattr(stated, key), "as you gave it") for key in flags}
    if not stated.resampled and raw.covariance is None:
        settings["bin"] = "auto", "errors then allow for autocorrelation"
    given = Given(raw, _parse_settings(settings))
    fixed = [*flags, *(["index"] if source.index or source.operators else [])]
    change = _find_required_mend(given, fixed, tried)
    for key, value in change.settings.items():
        settings[key] = value, _format_as_comment(change.reasons[key])
    if "boundary" in change.settings:
        symmetry = settings["boundary"][1]
    settings = {key: setting for key, setting in settings.items() if setting[0] is not None}
    chosen = raw if change.columns is None else take_columns(raw, change.columns)
    if _is_negative(prepare_with_mend(Given(chosen, _parse_settings(settings)), Mend())):
        settings["factor"] = -1, "the correlator is negative"
    correlator = ingest(given := Given(chosen, _parse_settings(settings)))
    verdict = Verdict(correlator, apply_mend(_make_default_settings(correlator), change))
    _judge(Reading(change, verdict), given, tried, "boundary" in flags)
    ground = find_ground_state(correlator, verdict.settings.model_copy(update={"e0": 0.0}))
    settings = _list_assumptions(chosen, correlator) | settings
    for key in {"time_extent", "source_time"} & set(change.settings) & set(settings):
        if not _shows_source(chosen, correlator):
            settings[key] = settings[key][0], f"ASSUMED: {settings[key][1]}"
    if ("peak" in verdict.symptoms or raw.sources is not None) and "source_time" not in flags:
        del settings["source_time"]  # Stating it would silence the doubt, or overrule the file.
    settings |= _suggest_slices(verdict, settings)
    ordered = {key: settings[key] for key in _ORDER if key in settings}
    analysis = _suggest_analysis(ground, verdict, settings.get("e0"))
    if "precision" in correlator.symptoms:
        reason = "if the rows are samples of the mean: they scatter as little as those do"
        analysis["# resampled"] = "bootstrap", reason
    if source.operators:
        analysis["element"] = [source.operators[0]] * 2, "the entry whose density you want"
        analysis["levels"] = True, "energy levels and overlaps, from the whole matrix"
    return Survey(raw, correlator, ground, symmetry, ordered | analysis, change.columns)


def _judge(reading: Reading, given: Given, tried: list[Reading], is_vouched: bool) -> None:
    """Refuse the best reading if it is not good. Warn of each other reading that may be right."""
    change, verdict = reading
    symptom = explain(verdict, find_mend(verdict, given))[0] if verdict.symptoms else ""
    if not changes_with_time(verdict):
        fault = "There is no signal: within its errors, the mean does not change with t."
    elif verdict.is_fatal or not reading.share:
        fault = "No reading explains these data as a sum of decays in time."
    else:
        fault = ""
    if fault and not is_vouched:
        raise HltError(_describe_refusal(fault, given.raw, [Reading(Mend(), verdict), *tried]))
    if fault or symptom:
        warn("symptom", symptom or fault)
    for key, text in _OTHER_READINGS.items():
        if key in change.reasons:
            warn(f"guessed-{key}", f"{change.reasons[key]} {text}")
    warn_of_lookalikes(reading, _shows_source(given.raw, verdict.correlator))


def _describe_refusal(fault: str, raw: Raw, readings: list[Reading]) -> str:
    """Return the fault, then what was read, and then why each kind of reading failed."""
    failures: dict[frozenset[str], str] = {}
    for change, verdict in (reading for reading in readings if len(reading.mend.causes) < 2):
        why = next(iter(verdict.symptoms.values()), "")
        if not why and "resampled" in change.settings:
            why = "The errors would not have the right size."
        why = (
            why or f"It explains {verdict.explained} of {len(verdict.signal)} slices with a signal."
        )
        keys = (
            format_as_keys(change) if change else f"with `boundary: {verdict.correlator.boundary}`"
        )
        failures.setdefault(frozenset(change.reasons), f"\n  {keys}: {why}")
    return (
        f"{fault}\nThe file was read as {len(raw.values)} × {raw.values.shape[1]} slices, with the "
        f"means {listing(raw.values.mean(axis=0).tolist())}. These readings were tried:"
        f"{''.join(failures.values())}\nSo were {len(readings) - len(failures)} variants and "
        "combinations of them. Look at the data with `hlt inspect --figure look.png`. If they "
        "are a correlator in time all the same, give --boundary."
    )


def _is_negative(correlator: Correlator) -> bool:
    """Return whether C is negative, judged by its first slices unless it is staggered."""
    if correlator.partner_sign:
        return find_best_signs(correlator)[0] < 0
    return bool(np.median(correlator.element.mean[1:4]) < 0)


def _parse_settings(settings: SettingsWithReasons) -> PrepareSettings:
    """Return the settings that prepare the correlator, without their reasons."""
    return PrepareSettings.pick({key: value for key, (value, _) in settings.items()})


def _format_as_comment(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:].rstrip(".")


def _find_required_mend(given: Given, fixed: list[str], tried: list[Reading]) -> Mend:
    """Return the change of settings that the data demand.

    Where they leave a choice, the user is told by a warning or an error, and decides.
    """
    correlator = prepare_with_mend(given, Mend())
    start = _keep_measured_slices(correlator)
    verdict = Verdict(correlator, apply_mend(_make_default_settings(correlator), start))
    if "fermion" in correlator.symptoms:
        raise HltError(f"{correlator.symptoms['fermion']} {BOTH_SIGNS} Here, give --beta.")
    change = find_mend(verdict, given, fixed, tried) if verdict.symptoms else None
    if not change or ("resampled" in change.settings and "smooth" in verdict.symptoms):
        return start
    if (
        change.settings.get("source_time") == "auto"
        and prepare_with_mend(given, change).boundary == "open"
    ):
        warn("own-peak", SOURCE_AT_PEAK)
    if not (fork := change.fork):
        return start | change
    if fork.shift > 0:
        raise HltError(describe_both_readings(fork, _format_as_flags))
    if "source" not in verdict.symptoms and not fork.mends[0].settings["source_time"]:
        return start | fork.mends[0].without(["source_time"])  # The symptom stays, and warns.
    warn(
        "two-readings",
        f"{describe_both_readings(fork, _format_as_flags)} The config has the second.",
    )
    return start | change


def _make_default_settings(correlator: Correlator) -> MassSettings:
    """Return the default settings of the mass fit, but with E₀ = 0 at a temperature."""
    return MassSettings(e0=0.0 if correlator.boundary == "thermal" else None)


def _format_as_flags(change: Mend) -> str:
    """Return a mend of the geometry as options of the command line."""
    keys = [key for key in ("first_time", "time_extent", "source_time") if key in change.settings]
    return "with " + " ".join(f"--{key.replace('_', '-')} {change.settings[key]}" for key in keys)


def _keep_measured_slices(correlator: Correlator) -> Mend:
    """Return a mend that keeps `times` clear of slices that are missing or have no noise.

    A principal correlator, for one, has no noise on the slice where it is normalised.
    """
    usable, data = correlator.usable_times, correlator.element
    measured = usable[(data.error[correlator.columns(usable)] > 0) | data.is_exact]
    times = find_longest_run(tuple(measured.tolist()))
    if len(times) < 3 or len(times) == len(usable):
        return Mend()
    return make_mend(
        "The other slices are missing, or have no noise.", times=to_times_setting(times)
    )


def _guess_boundary(
    raw: Raw, stated: PrepareSettings, is_given: bool
) -> tuple[SettingsWithReasons, str]:
    """Return the likely `boundary` as settings, and the evidence for it as a phrase.

    The settings have `time_extent` too, where the file does not show it.
    """
    raw = apply_stated_geometry(raw, stated.model_copy(update={"boundary": "periodic"}))
    raw = reorder_from_source(raw, find_source_slices(raw, stated), stated)
    mean, first, extent = raw.values.mean(axis=0), raw.first_time or 0, raw.time_extent
    times, end = first + np.arange(len(mean)), first + len(mean)

    def conclude(
        boundary: str, evidence: str, assumed_extent: int | None = None
    ) -> tuple[SettingsWithReasons, str]:
        settings: SettingsWithReasons = {"boundary": (boundary, f"the data: {evidence}")}
        if assumed_extent and not (is_given and stated.boundary == "open"):
            settings["time_extent"] = assumed_extent, "ASSUMED: T, which the file does not state"
        return settings, evidence

    if len(mean) > 7 and np.flatnonzero(mean).max(initial=0) + first == (extent or end) // 2:
        return conclude("periodic", "0 beyond T/2, so already folded", end if first else None)
    if extent is not None and 2 * (end - 1) <= extent and not stated.source_time:
        return conclude("periodic", "taken as folded, from the time extent")
    pairs = find_mirror_pairs(times, extent or end)
    early, late = (mean[columns[: max(2, len(mean) // 8)]] for columns in pairs)
    for boundary, mirror, word in (("periodic", 1, ""), ("antiperiodic", -1, "anti")):
        gap = np.abs(early - mirror * late) / (np.abs(early) + np.abs(late) + TINY)
        if len(gap) and np.median(gap) < 0.15:
            return conclude(
                boundary, f"{word}symmetric about T/2", end if first and not extent else None
            )
    slopes = -np.diff(np.log(np.abs(mean) + TINY))
    flattens = len(slopes) > 4 and abs(slopes[-1]) < 0.6 * slopes[-3] and slopes[-2] < slopes[-4]
    # Noise can flatten the last slices too.
    flattens = flattens and (len(raw.values) < 2 or compute_significant_mean(raw.values)[-5:].all())
    is_open = is_given and stated.boundary == "open"
    if extent is not None or is_open or not flattens or rises_again(mean):
        return conclude("open", "not symmetric in time")
    if end % 2 == 0:
        raise HltError(
            f"The data look already folded, with {len(mean)} slices. T may be {2 * end}, or "
            f"{2 * end - 2} if the last slice is T/2. Say which with --time-extent, or give "
            "--boundary open."
            + " If the first column is t = 1, add --first-time 1."
            * (raw.first_time is None)
        )
    if raw.first_time is None:
        warn(
            "assumed-extent",
            f"The data look already folded, and were taken to run from t = 0 to T/2 = {end - 1}. "
            f"If T is {2 * end} and they start at t = 1, give --first-time 1 --time-extent "
            f"{2 * end}: that multiplies the weight of each state by exp(E).",
        )
    evidence = "it flattens at the last slice, so it looks already folded"
    return conclude("periodic", evidence, 2 * (end - 1))


def _shows_source(raw: Raw, correlator: Correlator) -> bool:
    """Return whether the data mirror about the source, and so show where it is."""
    return correlator.boundary != "open" and 2 * raw.values.shape[1] > correlator.time_extent + 4


def _list_assumptions(raw: Raw, correlator: Correlator) -> SettingsWithReasons:
    """Return the defaults that are taken for granted, so that the user sees them in the config."""
    mark = "by symmetry" if _shows_source(raw, correlator) else "ASSUMED"
    assumed: SettingsWithReasons = {
        "source_time": (0, f"{mark}: the slice of the file that holds the source")
    }
    if raw.first_time is None:
        assumed["first_time"] = 0, f"{mark}: the first column is t = 0"
    if correlator.element.kind == "measurements":
        order = "" if raw.numbers is not None else ", and the rows are in Monte Carlo order"
        assumed["skip"] = 0, f"ASSUMED: the chain is thermalised{order}"
    return assumed


def _suggest_slices(verdict: Verdict, settings: SettingsWithReasons) -> SettingsWithReasons:
    """Return the setting `times`, and `normalise_at` if C(0) is missing or zero."""
    correlator, times, suggested = (
        verdict.correlator,
        verdict.mass.slices.times,
        SettingsWithReasons(),
    )
    if correlator.times[0] or abs(correlator.element.mean[0]) <= 3 * correlator.element.error[0]:
        suggested["normalise_at"] = int(correlator.usable_times[0]), "C(0) is missing or zero"
    first, step = verdict.positive_from or times[0], times[1] - times[0]
    reasons = [settings["times"][1]] if "times" in settings else []
    reasons += ["no positive spectrum fits the slices before"] * (first > times[0])
    value = to_times_setting(range(first, verdict.mass.last_slice + 1, step))
    return suggested | {"times": (value, "; ".join(reasons) or "first and last slice")}


def _suggest_analysis(
    ground: GroundState, verdict: Verdict, e0: tuple[Any, str] | None
) -> SettingsWithReasons:
    """Return settings for a first reconstruction: E₀, energies, width, positivity and recipes.

    A key that starts with # becomes a comment in the config.
    """
    if ground.mass is not None:
        reason = f"the default, with m0 fitted as {ground.mass:.4g}; state it only if it is a fact"
        settings: SettingsWithReasons = {
            "# e0": (e0[0], f"{e0[1]}, so a run lowers it") if e0 else ("0.9 m0", reason),
            "energies": ({"start": "0.5 m0", "stop": "4 m0", "points": 100}, "or a list"),
        }
    else:
        masses = verdict.mass.effective.until(verdict.mass.last_slice).values
        scale = float(f"{np.median(masses) if len(masses) else 0.3:.2g}")
        grid = {"start": scale / 2, "stop": 4 * scale, "points": 100}
        settings = {
            "e0": (0, "no plateau was found; raise this if you know the lowest state"),
            "energies": (grid, "in lattice units"),
        }
    settings["sigma"] = "0.35 E", "the smearing width grows with the energy; or auto, or a number"
    if verdict.correlator.boundary == "thermal":
        settings.pop("# e0", None)
        settings["e0"] = 0, "at a temperature, the density reaches down to E = 0"
    if verdict.correlator.element.count is None:
        settings["covariance"] = {"of": "mean"}, "or give `configurations`, their number"
    if verdict.positive_from is None:
        settings["positive"] = False, "no positive spectrum fits"
    else:
        settings["positive"] = True, "ASSUMED: false if the density may have both signs"
    if verdict.correlator.element.is_exact:
        return settings | {"recipe": ("paper", "the others need noise")}
    reason = "the one to quote; [paper, calibrated] adds the published method"
    return settings | {"recipe": ("calibrated", reason)}
