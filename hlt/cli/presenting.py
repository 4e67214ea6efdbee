"""Write the survey of a file as text: the lines of `hlt inspect`, and the config of `hlt init`."""

import json
import os
import re
from pathlib import Path
from typing import Any

from hlt.diagnosis.examine import format_range
from hlt.diagnosis.survey import Survey
from hlt.publishing.latex import format_value_error, mark_plateau


def describe_survey(survey: Survey) -> list[tuple[str, str]]:
    """Return the heading and the text of each line that `hlt inspect` prints."""
    raw, correlator, ground = survey.raw, survey.correlator, survey.ground
    count, slices = raw.values.shape
    first = raw.first_time or 0
    rows = f"{count} measurements" if count > 1 else "a mean with errors"
    if line := correlator.line:
        return [
            ("shape", f"{rows} × {slices} points {survey.symmetry}"),
            ("read as", f"a {correlator.boundary} at β = {line.points.beta:g}"),
            ("modes", f"{len(correlator.times)} carry information, for |ω| ≤ {line.e_max:.3g}"),
        ]
    shape = f"{rows} × {slices} slices, t = {first}…{first + slices - 1}"
    lines = [("shape", shape + (", complex" if raw.imaginary is not None else ""))]
    if raw.numbers is not None:
        lines.append(("configurations", f"{raw.numbers[0]} to {raw.numbers[-1]}"))
    if raw.replicas and len(raw.replicas) > 1:
        lines.append(("replicas", " + ".join(map(str, raw.replicas))))
    boundary = f"{correlator.boundary}, T = {correlator.time_extent}"
    lines.append(("symmetry", f"{survey.symmetry}; read as {boundary}"))
    if (source := survey.settings.get("source_time", (0, ""))[0]) != 0:
        lines.append(("source", "on several slices" if source == "auto" else f"at {source}"))
    if correlator.partner_sign:
        sign = "−+"[correlator.partner_sign > 0]
        mass = f", from a mass of {ground.partner_mass:.4g}" if ground.partner_mass else ""
        lines.append(("staggered", f"the other parity enters as {sign}(−1)^t{mass}"))
    if correlator.element.kind == "measurements":
        tau, bin_size = correlator.samples.chain.slowest, correlator.samples.configurations.bin
        autocorrelation = (
            f"τ_int ≈ {tau:.1f} measurements" if tau > 0.5 else "none seen (τ_int ≈ 0.5)"
        )
        bins = f"averages {bin_size} at a time" if bin_size > 1 else "keeps single measurements"
        if correlator.samples.is_inflated:
            bins += ", and widens their errors to those of the Γ method"
        lines.append(("autocorrelation", f"{autocorrelation}; `bin: auto` {bins}"))
    if ground.mass is None or ground.window is None:
        return [*lines, ("mass", ground.failure)]
    mass = format_value_error(ground.mass, ground.error or 0.0, latex=False)
    mass = mark_plateau(mass, ground.is_plateau, as_latex=False)
    return [*lines, ("mass", f"{mass}, mostly from t = {ground.window[0]}…{ground.window[1]}")]


def _format_yaml(value: Any) -> str:
    """Return a value as YAML on one line, with quotes only around text that needs them."""
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{key}: {_format_yaml(entry)}" for key, entry in value.items()) + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_format_yaml, value)) + "]"
    is_plain = isinstance(value, str) and re.fullmatch(r"[\w./]([\w./ -]*[\w.])?", value)
    return value if is_plain and value.lower() != "null" else json.dumps(value, ensure_ascii=False)


def format_config(survey: Survey, data: dict[str, Any], folder: Path) -> str:
    """Return the text of a config for the surveyed file, with the reason for each setting.

    `data` has the settings that read the file. Relative paths are rewritten to start from `folder`,
    where the config will be saved.
    """

    def rebase_path(path: str) -> str:
        return path if Path(path).is_absolute() else os.path.relpath(path, folder)

    data, settings = data | {"path": rebase_path(data["path"])}, dict(survey.settings)
    if survey.columns is not None:
        data["index"] = [":", format_range(survey.columns)]
    source, reason = settings.get("source_time", (0, ""))
    if isinstance(source, str) and source != "auto":
        settings["source_time"] = rebase_path(source), reason
    stem = Path(data["path"]).name.split(".")[0]
    name = re.sub(r"[^\w+-]+", "-", stem).strip("+-_")[:60] or "ensemble"
    lines = [
        "# Run this with: hlt run <this file>. `hlt keys` lists every setting.",
        "# Check each line marked ASSUMED: the data cannot show whether it is right.",
        "ensembles:",
        f"  {_format_yaml(name)}:",
        "    # The path starts from this file's folder.",
        f"    data: {_format_yaml(data)}",
    ]
    for key, (value, reason) in settings.items():
        lines.append(f"    {f'{key}: {_format_yaml(value)}':<30}  # {reason}")
    lines += [
        f"    {'# bounds: 0.95':<30}  # bounds that assume only a positive spectrum",
        f"    {'# closure: true':<30}  # test the errors on spectra like this one",
    ]
    return "\n".join(lines) + "\n"
