"""Step 2: test the settings against the data, and only then find the ground state and E₀."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from hlt.config.settings import MassSettings
from hlt.correlator.given import Given
from hlt.correlator.record import Correlator
from hlt.diagnosis.known_states import check_known_states
from hlt.diagnosis.layouts import Fork, Mend
from hlt.diagnosis.line import examine_line
from hlt.diagnosis.mends import apply_mend, find_mend
from hlt.diagnosis.plateaus import explain_weight_below
from hlt.diagnosis.verdict import Verdict
from hlt.errors import HltError, collect_warnings, warn
from hlt.fitting.ground_state import GroundState, advise_if_signed, find_ground_state

_RESAMPLED = (
    "If they are bootstrap or jackknife samples, say so with `resampled`, or the errors are far "
    "too small."
)
BOTH_SIGNS = "Its states have both signs of energy: set `boundary: fermion`, and `beta`."
# What to say of each symptom where no mend ends it. The first that is present leads a message.
_ADVICE = {
    "fermion": f"{BOTH_SIGNS} If the sum is a coincidence, state `times`.",
    "moved": "Give `source_time` for each: a list, or a file of `cfg t` lines.",
    "wrap": "Set `wrap_sign: -1`, or `wrap_sign: 1` if that is right.",
    "source": "Give its slice as `source_time`.",
    "misfit": "None of the usual mends helps. Check `times`, `source_time`, `boundary`, `e0`, "
    "`index` and `resampled`, and whether the chain is thermalised (`skip`).",
    "asymmetry": "Check `boundary`, `time_extent` and `source_time`.",
    "peak": "Give the source's slice as `source_time`.",
    "central row": _RESAMPLED,
    "precision": _RESAMPLED,
    "smooth": "Check `resampled`.",
    "oscillation": "Set `staggered: true`.",
    "constant": "Set `remove_constant: true`.",
    "low": "Lower `e0`.",
    "late": "End `times` before that.",
}
_OTHERWISE = {
    "peak": "If the source is at t = 0 after all, say so with `source_time: 0`. Each slice "
    "between the two changes the weight of a state by exp(E).",
    "constant": "If it is a state near E = 0, set `e0: 0` instead, and `boundary: thermal` "
    "if it is the transport peak at a temperature.",
    "low": "If it is a constant, set `remove_constant: true` instead.",
    "late": "If that is a lighter state, give `times` with all slices, and an `e0` below it.",
}
"""These symptoms have a second possible cause, which the message names too."""


def examine(
    correlator: Correlator, read: Callable[[], Given], settings: MassSettings
) -> GroundState:
    """Return the ground state and E₀, after testing that the settings describe the data.

    `read` gives the rows of the file again. It is called only if there is a symptom to explain.
    """
    if correlator.line:
        return examine_line(correlator, settings)
    if correlator.known:
        # The whole correlator is examined first, with no assumption on where it starts.
        whole = examine(
            replace(correlator, known=None), read, settings.model_copy(update={"e0": 0.0})
        )
        return check_known_states(correlator, whole, settings)
    verdict = Verdict(correlator, settings)
    if verdict.symptoms:
        verdict = _act_on_symptoms(verdict, read)
    elif not correlator.model and (lean := verdict.lean_below_e0):
        warn(
            "lean-below-e0",
            f"The data lean towards weight below E₀ = {verdict.e0:.4g}, by {lean:.1f} errors. That "
            "may be chance, but if it is not, the result can be several errors off. Set `e0: 0`. "
            "Or, if you expect a constant in C(t), set `remove_constant: true`.",
        )
    ground = find_ground_state(correlator, verdict.settings, verdict.mass)
    if settings.e0 is None and ground.mass is not None:
        ground = replace(ground, floor=min(ground.e0, ground.floor or 0.0))
    if settings.e0 is None and ground.e0 and correlator.boundary == "thermal":
        warn(
            "thermal-e0",
            f"At a temperature, ρ can reach down to E = 0, but the default E₀ is {ground.e0:.4g}. "
            "Set `e0: 0`. Or, if you know of a gap, state that.",
        )
    if below := explain_weight_below(verdict, settings.e0 is not None):
        warn(
            "weight-below-plateau",
            f"{below} So {ground.mass:.5g} is called a plateau, and not the ground state. `m0` "
            "stands for that plateau.",
        )
    is_positive = verdict.positive_from is not None and not verdict.symptoms
    weight = verdict.mass.weight() if is_positive and not below else None
    return replace(
        ground, positive_from=verdict.positive_from, weight=weight, is_plateau=bool(below)
    )


def _act_on_symptoms(verdict: Verdict, read: Callable[[], Given]) -> Verdict:
    """Raise an error for the symptoms, or warn of them and return the verdict to go on with.

    An E₀ that the user left open is lowered if the data demand it.
    """
    given = None
    with suppress(HltError), collect_warnings(pass_on=False):
        given = None if verdict.correlator.model else read()
    change = find_mend(verdict, given)
    if change and list(change.reasons) == ["e0"] and verdict.settings.e0 is None and verdict.e0:
        e0 = change.settings["e0"]
        warn(
            "e0-lowered",
            f"The data need a state below the default E₀ of {verdict.e0:.4g}, so E₀ was lowered to "
            f"{e0}. Confirm that with `e0: {e0}`, or give the lowest energy if you know it.",
        )
        return Verdict(verdict.correlator, apply_mend(verdict.settings, change))
    message, is_fatal = explain(verdict, change)
    if verdict.lacks_mass and verdict.symptoms.keys() & {"constant", "late"}:
        raise HltError(f"`e0` needs the ground-state mass, but there is no plateau. {message}")
    if not is_fatal and (plateau := verdict.bound) and verdict.e0 > plateau.mass:
        above = f"`e0` is above the fitted mass, {plateau.mass:.6g}."
        message = message if above in message else f"{above} {message}"
        raise HltError(f"{message} {advise_if_signed(verdict.mass.slices)}".strip())
    if is_fatal and verdict.settings.on_misfit == "stop":
        raise HltError(f"{message} (`on_misfit: warn` gives numbers all the same.)")
    code = (
        "likely-wrong" if is_fatal else next(kind for kind in _ADVICE if kind in verdict.symptoms)
    )
    warn(code, f"These numbers are likely wrong. {message}" if is_fatal else message)
    return verdict


def explain(verdict: Verdict, change: Mend | None) -> tuple[str, bool]:
    """Return the message for a verdict with symptoms, and whether they rule out a result.

    `change` is the change of settings that ends the symptoms, or None if none was found.
    """
    symptoms = verdict.symptoms
    kinds = [kind for kind in _ADVICE if kind in symptoms]
    if change is None:
        # Whatever spoils the fit can cause the lesser symptoms too.
        shown = kinds[:1] if verdict.is_fatal else kinds
        parts = [f"{symptoms[k]} {_ADVICE[k]} {_OTHERWISE.get(k, '')}".strip() for k in shown]
        return " ".join(parts), verdict.is_fatal
    if "resampled" in change.settings and "misfit" not in kinds and "smooth" not in kinds:
        lead = ["The errors are too small for the data."]
    else:
        shown = kinds[:1] + ["oscillation"] * (
            "oscillation" in kinds[1:] and "staggered" in change.settings
        )
        lead = [symptoms[kind] for kind in shown]
    if change.fork:
        text = " ".join([*lead, describe_both_readings(change.fork)])
    else:
        otherwise = "" if kinds[0] == "peak" else _OTHERWISE.get(kinds[0], "")
        text = " ".join([*lead, *change.causes, format_advice(change), otherwise])
    # A mend that restores a broken symmetry leaves no doubt that the data were misread.
    is_misread = "asymmetry" in kinds and change.settings.get("boundary") != "open"
    # Samples that are read as measurements give errors that are far too small.
    shrinks_errors = "resampled" in change.settings and "central row" in symptoms
    return text.strip(), verdict.is_fatal or is_misread or shrinks_errors


def format_as_keys(change: Mend) -> str:
    """Return a change of settings as a phrase, such as "with `e0: 0`, and without `skip`"."""
    given = [
        f"`{key}: {str(value).lower()}`"
        for key, value in change.settings.items()
        if value is not None
    ]
    if change.columns is not None:
        given.insert(0, f'`index: [":", "{format_range(change.columns)}"]` under `data`')
    removed = [f"`{key}`" for key, value in change.settings.items() if value is None]
    parts = [f"with {' and '.join(given)}"] * bool(given)
    parts += [f"without {' and '.join(removed)}"] * bool(removed)
    return ", and ".join(parts) or "with the settings as they are"


def describe_both_readings(fork: Fork, format_mend: Callable[[Mend], str] = format_as_keys) -> str:
    """Return the message for two readings that both fit, with how their results differ."""
    (if_one, if_two), (one, two) = fork.conditions, map(format_mend, fork.mends)
    power = "−" * (fork.shift < 0) + f"{abs(fork.shift)}E".removeprefix("1")
    size = (
        f", which is {math.exp(fork.shift * fork.mass):.2f} at the ground state"
        if fork.mass
        else ""
    )
    return (
        f"Two readings fit, and the data cannot tell them apart. If {if_one}, run {one}. If "
        f"{if_two}, run {two}. The second multiplies the weight of each state by "
        f"exp({power}){size}." + " A source between the two fits too." * (fork.shift < -1)
    )


def format_advice(change: Mend) -> str:
    """Return the sentences that tell the user under which settings the data pass."""
    text = f"The data pass {format_as_keys(change)}."
    if change.rival:
        text += f" If a weak state lies lower, use `e0: {change.rival.settings['e0']}`."
    if change.settings.get("resampled") == "bootstrap":
        text += " Give the number of measurements behind the samples as `configurations`."
    return text


def format_range(columns: slice) -> str:
    """Return a slice of columns as `index` takes it, such as '0:48' or '::2'."""
    return f"::{columns.step}" if columns.step else f"{columns.start}:{columns.stop}"
