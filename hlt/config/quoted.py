"""Spell out settings as people quote them: errors in brackets, 1/a, products, and times in fm."""

import math
import re
from typing import Any

from hlt.config.fields import HBAR_C_MEV_FM, show, split_error, split_quantity

_WITH_UNIT = re.compile(r"(.*?)\s*(fm|mev|gev)\s*", re.IGNORECASE)
_TWO_ERRORS = re.compile(r"([\d.]+)\s*(\([\d.]+\))\s*(\([\d.]+\))")
_WITH_POWER = re.compile(r"(.*\))\s*(?:\^|\*\*)\s*(-?\d)")


def spell_out(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with `lattice_spacing`, `factor` and `times` in their plain forms.

    An error moves to a separate key, so that a change of it reruns only the steps that use it.
    """
    keys = keys | _spell_out_spacing(keys) | _spell_out_factor(keys)
    return keys | _spell_out_times(keys)


def _parse_number_and_error(key: str, text: Any, example: str) -> tuple[float, float]:
    """Split text such as '0.0864(11)' in two, or raise an error that shows the example."""
    try:
        return split_error(text)
    except ValueError as error:
        reason = str(error) if re.fullmatch(r"[-\d.,/ ]*", str(text)) else ""
        raise ValueError(
            f"`{key}`: {reason or f'{show(text)} should be as in {example}.'}"
        ) from None


def _collect_errors(keys: dict[str, Any], key: str, **errors: Any) -> dict[str, Any]:
    """Return the `errors` of `key` that are not zero, and refuse one that is given twice."""
    if any(errors.values()) and any(keys.get(name) for name in errors):
        raise ValueError(f"the error of `{key}` is given twice.")
    return {name: error for name, error in errors.items() if error}


def _spell_out_spacing(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the lattice spacing a and its error in fm, as settings.

    A value in MeV or GeV is 1/a. Then a = ħc/value, with the same relative error.
    """
    text = keys.get("lattice_spacing")
    if not isinstance(text, str) or not (match := _WITH_UNIT.fullmatch(text)):
        return {}
    example, two = "0.0864(11) fm, 0.0796(1)(2) fm or 2.28(3) GeV", _TWO_ERRORS.fullmatch(match[1])
    texts = [two[1] + two[2], two[1] + two[3]] if two else [match[1], "0"]
    (number, error), (_, shared) = (
        _parse_number_and_error("lattice_spacing", x, example) for x in texts
    )
    if number > 0 and (unit := match[2].lower()) != "fm":
        if "/" in match[1]:
            raise ValueError(f"`lattice_spacing`: in {match[2]}, give 1/a itself, as in 2.28 GeV.")
        spacing = HBAR_C_MEV_FM / number / (1000 if unit == "gev" else 1)
        number, error, shared = spacing, spacing * error / number, spacing * shared / number
    stated = _collect_errors(
        keys,
        "lattice_spacing",
        lattice_spacing_error=error and f"{error!r} fm",
        lattice_spacing_shared_error=shared and f"{shared!r} fm",
    )
    if (digits := re.search(r"(?:\(|±|\+/?-)\s*([\d.]+)", texts[bool(shared)])) and stated:
        in_last_place = int(digits[1].replace(".", "") or 0)
        stated |= {"lattice_spacing_rounding": 0.5 / in_last_place} if in_last_place else {}
    return {"lattice_spacing": f"{number!r} fm"} | stated


def multiply_parts(factor: Any) -> tuple[float, list[list[float]]]:
    """Return the product of a `factor`, and [value, error, power] of each part with an error."""
    product, powers = 1.0, dict[tuple[float, float], float]()
    for part in [factor] if isinstance(factor, str) else factor:
        match = _WITH_POWER.fullmatch(part.strip()) if isinstance(part, str) else None
        text, power = (match[1], int(match[2])) if match else (part, 1)
        number, error = _parse_number_and_error("factor", text, "5/9, 0.9938(17) or 0.9938(17)^2")
        if not number:
            return 0.0, []
        product *= math.copysign(abs(number) ** power, number)  # −x² is negative.
        if error:
            powers[abs(number), error] = powers.get((abs(number), error), 0) + power
    return product, [[*number_and_error, power] for number_and_error, power in powers.items()]


def _spell_out_factor(keys: dict[str, Any]) -> dict[str, Any]:
    """Return `factor` as one number, with its errors as further settings.

    A list is a product. Each of its uncertain parts is a source of error, and goes into
    `factor_parts` as [value, error, power]. One uncertain number alone gives `factor_error`
    instead.
    """
    if not isinstance(given := keys.get("factor"), str | list | tuple):
        return {}
    product, parts = multiply_parts(given)
    if not product:
        raise ValueError("`factor` must not be 0.")
    is_plain = len(parts) == 1 and parts[0][::2] == [abs(product), 1]
    error, parts = (parts[0][1], []) if is_plain else (0.0, parts)
    return {"factor": product} | _collect_errors(
        keys, "factor", factor_error=error, factor_parts=parts
    )


def _spell_out_times(keys: dict[str, Any]) -> dict[str, Any]:
    """Return `times` in slices: an end in fm becomes the nearest slice within the range."""
    times = keys.get("times")
    if not isinstance(times, list | tuple):
        return {}
    slices = list(times)
    for k, (end, round_inward) in enumerate(zip(times, (math.ceil, math.floor), strict=False)):
        if isinstance(end, str) and end.strip().lower().endswith("fm"):
            if not (spacing := split_quantity(keys.get("lattice_spacing") or 0)[0]) > 0:
                raise ValueError("`times` in fm need `lattice_spacing`.")
            slices[k] = max(round_inward(round(split_quantity(end)[0] / spacing, 9)), 1)
    return {"times": slices}
