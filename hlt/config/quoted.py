"""Settings as people quote them, spelt out: errors in brackets, 1/a, products, and times in fm."""

import math
import re
from typing import Any

from hlt.config.fields import HBAR_C_MEV_FM, show, split_error, split_quantity

_WITH_UNIT = re.compile(r"(.*?)\s*(fm|mev|gev)\s*", re.IGNORECASE)
_WITH_POWER = re.compile(r"(.*\))\s*(?:\^|\*\*)\s*(-?\d)")


def spelt_out(keys: dict[str, Any]) -> dict[str, Any]:
    """An error gets a key of its own, so that it reruns only the steps that use it."""
    keys = keys | _spacing(keys) | _factor(keys)
    return keys | _times(keys)


def _number_and_error(key: str, text: Any, example: str) -> tuple[float, float]:
    try:
        return split_error(text)
    except ValueError as error:
        reason = str(error) if re.fullmatch(r"[-\d.,/ ]*", str(text)) else ""
        raise ValueError(
            f"`{key}`: {reason or f'{show(text)} should be as in {example}.'}"
        ) from None


def _errors(keys: dict[str, Any], key: str, **found: Any) -> dict[str, Any]:
    if any(found.values()) and any(keys.get(name) for name in found):
        raise ValueError(f"the error of `{key}` is given twice.")
    return {name: own for name, own in found.items() if own}


def _spacing(keys: dict[str, Any]) -> dict[str, Any]:
    """In MeV or GeV it is 1/a."""
    text = keys.get("lattice_spacing")
    if not isinstance(text, str) or not (match := _WITH_UNIT.fullmatch(text)):
        return {}
    number, error = _number_and_error("lattice_spacing", match[1], "0.0864(11) fm or 2.28(3) GeV")
    if number > 0 and (unit := match[2].lower()) != "fm":
        if "/" in match[1]:
            raise ValueError(f"`lattice_spacing`: in {match[2]}, give 1/a itself, as in 2.28 GeV.")
        spacing = HBAR_C_MEV_FM / number / (1000 if unit == "gev" else 1)
        number, error = spacing, spacing * error / number
    stated = _errors(keys, "lattice_spacing", lattice_spacing_error=error and f"{error!r} fm")
    return {"lattice_spacing": f"{number!r} fm"} | stated


def _factor(keys: dict[str, Any]) -> dict[str, Any]:
    """A list is a product. Each of its uncertain parts is a source of error, with its power."""
    if not isinstance(given := keys.get("factor"), str | list | tuple):
        return {}
    product, powers = 1.0, dict[tuple[float, float], float]()
    for part in [given] if isinstance(given, str) else given:
        match = _WITH_POWER.fullmatch(part.strip()) if isinstance(part, str) else None
        text, power = (match[1], int(match[2])) if match else (part, 1)
        number, error = _number_and_error("factor", text, "5/9, 0.9938(17) or 0.9938(17)^2")
        if not number:
            raise ValueError("`factor` must not be 0.")
        product *= math.copysign(abs(number) ** power, number)  # −x² is negative.
        if error:
            powers[abs(number), error] = powers.get((abs(number), error), 0) + power
    parts = [[*own, power] for own, power in powers.items()]
    is_plain = len(parts) == 1 and parts[0][::2] == [abs(product), 1]
    error, parts = (parts[0][1], []) if is_plain else (0.0, parts)
    return {"factor": product} | _errors(keys, "factor", factor_error=error, factor_parts=parts)


def _times(keys: dict[str, Any]) -> dict[str, Any]:
    """An end in fm becomes the nearest slice within the range."""
    times = keys.get("times")
    if not isinstance(times, list | tuple):
        return {}
    slices = list(times)
    for k, (own, rounded) in enumerate(zip(times, (math.ceil, math.floor), strict=False)):
        if isinstance(own, str) and own.strip().lower().endswith("fm"):
            if not (spacing := split_quantity(keys.get("lattice_spacing") or 0)[0]) > 0:
                raise ValueError("`times` in fm need `lattice_spacing`.")
            slices[k] = max(rounded(round(split_quantity(own)[0] / spacing, 9)), 1)
    return {"times": slices}
