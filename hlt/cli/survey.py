"""`hlt inspect` and `hlt init`: find out what a file holds, and the settings that suit it."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hlt.analysis.ground_state import GroundState, find_ground_state
from hlt.config.settings import MassSettings, PrepareSettings
from hlt.config.sources import FileSource
from hlt.errors import HltError, collect_warnings
from hlt.publishing.latex import value_error
from hlt.reading.raw import Raw
from hlt.reading.source import read_source
from hlt.statistics import checks
from hlt.statistics.autocorrelation import slowest
from hlt.statistics.correlator import Correlator
from hlt.statistics.folding import mirror_pairs
from hlt.statistics.prepare import prepare


@dataclass(frozen=True)
class Survey:
    raw: Raw
    correlator: Correlator
    ground: GroundState
    symmetry: str
    settings: dict[str, tuple[Any, str]]
    """Each suggested key, with its value and the reason."""
    warnings: list[str]


def _guess_boundary(raw: Raw, extent: int | None) -> tuple[str, int | None, str]:
    """The boundary, the time extent where the file does not show it, and the evidence."""
    mean, first = raw.values.mean(axis=0), raw.first_time or 0
    times, extent = first + np.arange(len(mean)), extent or raw.time_extent
    end = int(times[-1]) + 1
    if extent is not None and 2 * (end - 1) <= extent:
        return "periodic", extent, "taken as folded, from the time extent"
    whole = extent or end
    early, late = (columns[: max(2, len(mean) // 8)] for columns in mirror_pairs(times, whole))
    for boundary, mirror, word in (
        ("periodic", 1, "symmetric"),
        ("antiperiodic", -1, "antisymmetric"),
    ):
        gap = np.abs(mean[early] - mirror * mean[late]) / (
            np.abs(mean[early]) + np.abs(mean[late]) + 1e-300
        )
        if len(gap) and np.median(gap) < 0.15:
            return boundary, whole if first or whole != end else None, f"{word} about T/2"
    slopes = -np.diff(np.log(np.abs(mean) + 1e-300))
    if (
        extent is None
        and len(slopes) > 4
        and abs(slopes[-1]) < 0.6 * slopes[-3]
        and slopes[-2] < slopes[-4]
    ):
        if end % 2 == 0:
            raise HltError(
                f"The data look already folded, with {len(mean)} slices. T may be {2 * end}, or "
                f"{2 * end - 2} if the last slice is T/2. Say which with --time-extent."
            )
        evidence = "it flattens at the last slice, so it looks already folded"
        return "periodic", 2 * (end - 1), evidence
    return "open", None, "not symmetric in time"


def survey(source: FileSource, boundary: str | None, extent: int | None) -> Survey:
    with collect_warnings() as warnings:
        raw = read_source(source)
        guess, guessed_extent, symmetry = _guess_boundary(raw, extent)
        if boundary in (None, guess) or (boundary == "thermal" and guess == "periodic"):
            extent = extent or guessed_extent
        settings: dict[str, tuple[Any, str]] = {
            "boundary": (boundary or guess, f"the data: {symmetry}")
        }
        if extent:
            settings["time_extent"] = extent, "T; check it, since the file does not state it"
        if np.median(raw.values.mean(axis=0)[1:4]) < 0:
            settings["factor"] = -1, "the correlator is negative"
        settings["bin"] = "auto", "from the autocorrelation time; or a number"
        correlator = prepare(raw, PrepareSettings.parse({k: v for k, (v, _) in settings.items()}))
        ground = find_ground_state(correlator, MassSettings(e0=0.0))

    usable, mean = correlator.usable_times, np.abs(correlator.mean)
    if correlator.times[0] or mean[0] <= 3 * correlator.error[0]:
        settings["normalise_at"] = int(usable[0]), "C(0) is missing or zero"
    if checks.oscillates(correlator):
        even = usable[usable % 2 == 0]
        settings["times"] = [int(even[0]), int(even[-1]), 2], "even slices, against the (-1)^t part"
    else:
        settings["times"] = [int(usable[0]), int(usable[-1])], "first and last slice"
    if ground.mass is not None:
        settings |= {
            "e0": ("0.9 m0", f"below the lowest state; m0 is fitted, now {ground.mass:.4g}"),
            "energies": ({"start": "0.5 m0", "stop": "4 m0", "points": 100}, "or a list"),
            "sigma": ("0.5 m0", "the smearing width; a number in lattice units, or a list"),
        }
    else:
        scale = float(
            f"{np.median(ground.effective_mass) if len(ground.effective_mass) else 0.3:.2g}"
        )
        settings |= {
            "e0": (0, "no plateau was found; raise this if you know the lowest state"),
            "energies": (
                {"start": scale / 2, "stop": 4 * scale, "points": 100},
                "in lattice units",
            ),
            "sigma": (scale / 2, "the smearing width, in lattice units"),
        }
    settings["recipe"] = ["paper", "calibrated"], "quote calibrated if the spectrum is positive"
    return Survey(raw, correlator, ground, symmetry, settings, warnings)


def describe(found: Survey) -> list[tuple[str, str]]:
    raw, correlator, ground = found.raw, found.correlator, found.ground
    count, slices = raw.values.shape
    first = raw.first_time or 0
    shape = f"{count} measurements × {slices} slices, t = {first}…{first + slices - 1}"
    lines = [("shape", shape + (", complex" if raw.imaginary is not None else ""))]
    if raw.numbers is not None:
        lines.append(("configurations", f"{raw.numbers[0]} to {raw.numbers[-1]}"))
    if raw.replicas and len(raw.replicas) > 1:
        lines.append(("replicas", " + ".join(map(str, raw.replicas))))
    boundary = f"{correlator.boundary}, T = {correlator.time_extent}"
    lines.append(("symmetry", f"{found.symmetry}; read as {boundary}"))
    if correlator.tau is not None and correlator.tau_error is not None:
        tau = slowest(correlator.tau, correlator.tau_error)
        size = f"τ_int ≈ {tau:.1f} measurements" if tau > 0.5 else "none seen (τ_int ≈ 0.5)"
        lines.append(("autocorrelation", f"{size}; `bin: auto` gives {correlator.bin}"))
    if ground.mass is None or ground.window is None:
        return [*lines, ("mass", ground.failure)]
    mass = value_error(ground.mass, ground.error or 0.0, latex=False)
    return [*lines, ("mass", f"{mass}, mostly from t = {ground.window[0]}…{ground.window[1]}")]


def _as_yaml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_yaml, value)) + "]"
    is_plain = isinstance(value, str) and re.fullmatch(r"[\w./]([\w./ -]*[\w.])?", value)
    return value if is_plain and value.lower() != "null" else json.dumps(value, ensure_ascii=False)


def config_text(found: Survey, data: dict[str, Any]) -> str:
    """A config for the file, with the reason for each setting."""
    stem = Path(data["path"]).name.split(".")[0]
    name = re.sub(r"[^\w+-]+", "-", stem).strip("+-_")[:60] or "ensemble"
    lines = [
        "# Run this with: hlt run <this file>. `hlt keys` lists every setting.",
        "ensembles:",
        f"  {_as_yaml(name)}:",
        "    # The path starts from this file's folder.",
        f"    data: {_as_yaml(data)}",
    ]
    for key, (value, reason) in found.settings.items():
        lines.append(f"    {f'{key}: {_as_yaml(value)}':<30}  # {reason}")
    lines += [
        f"    {'# bounds: 0.95':<30}  # bounds that assume only a positive spectrum",
        f"    {'# closure: true':<30}  # test the errors on spectra like this one",
    ]
    return "\n".join(lines) + "\n"
