"""Find the settings for a Green's function at a temperature, for `hlt inspect` and `hlt init`."""

from typing import Any

import numpy as np

from hlt.boundaries import BOUNDARIES
from hlt.config.settings import MassSettings, PrepareSettings
from hlt.correlator.given import Given
from hlt.correlator.point_noise import suggest_noise
from hlt.diagnosis.line import examine_line
from hlt.diagnosis.screening import ingest
from hlt.diagnosis.survey import SettingsWithReasons, Survey
from hlt.errors import HltError
from hlt.reading.raw import Axis, Raw


def is_on_the_line(raw: Raw, flags: dict[str, Any]) -> bool:
    """Return whether the user's flags, or else the file, say that ω has both signs."""
    if "boundary" in flags:
        return BOUNDARIES[flags["boundary"]].is_line
    return bool(raw.axis or flags.keys() & {"beta", "matsubara", "noise"})


def survey_line(raw: Raw, flags: dict[str, Any]) -> Survey:
    """Test the data as a run would, after asking for all that neither they nor the flags give."""
    axis = raw.axis or Axis()
    settings: SettingsWithReasons = _guess_statistics(raw, axis, bool(flags.get("matsubara")))
    settings |= {key: (value, "as you gave it") for key, value in flags.items()}
    if questions := _list_questions(raw, axis, settings):
        raise HltError(
            f"This seems to be a Green's function at a temperature. Give {'; '.join(questions)}. "
            "For a lattice correlator, t must count the slices 0, 1, 2, …."
        )
    if len(raw.values) > 1 and "resampled" not in flags:
        settings["bin"] = "auto", "errors then allow for autocorrelation"
    stated = PrepareSettings.parse({key: value for key, (value, _) in settings.items()})
    settings |= {key: (getattr(stated, key), "as you gave it") for key in flags}
    correlator = ingest(Given(raw, stated))
    ground = examine_line(correlator, MassSettings())
    line = correlator.line
    assert line is not None
    if axis.places is None and not stated.matsubara and not stated.time_extent:
        settings["beta"] = line.points.beta, "ASSUMED: the columns are even from τ = 0 to β"
    top = float(f"{line.e_max / 3:.2g}")
    settings |= {
        "recipe": ("calibrated", "its errors hold"),
        "energies": ({"start": -top, "stop": top, "points": 81}, "ω, in the units of 1/β"),
        "sigma": (float(f"{line.default_width:.2g}"), "the width of the smearing"),
    }
    where = "at Matsubara frequencies" if line.points.is_matsubara else "in τ"
    return Survey(raw, correlator, ground, where, settings, None)


def _guess_statistics(raw: Raw, axis: Axis, is_matsubara: bool) -> SettingsWithReasons:
    """Return the boundary, if the file names it, or the data obey a fermion's sum rule."""
    if axis.boundary:
        return {"boundary": (axis.boundary, "as the file shows")}
    if not is_matsubara and abs(abs(np.mean(raw.values[:, 0] + raw.values[:, -1])) - 1) < 0.01:
        return {"boundary": ("fermion", "ASSUMED: G(0) + G(β) = ±1; a boson's can be so too")}
    return {}


def _list_questions(raw: Raw, axis: Axis, settings: SettingsWithReasons) -> list[str]:
    """Return a phrase for each option that the user has yet to give."""
    questions = []
    if "boundary" not in settings:
        questions.append("--boundary fermion or --boundary boson, which the data do not show")
    if not (axis.beta or settings.keys() & {"beta", "time_extent"}):
        hint = "" if axis.places is None else f" (the last point is at {axis.places[-1]:g})"
        questions.append(f"--beta, the inverse temperature{hint}")
    has_errors = len(raw.values) > 1 or axis.errors is not None or raw.covariance is not None
    if not has_errors and "noise" not in settings:
        hint = suggest_noise(raw.values[0], axis.is_matsubara or "matsubara" in settings)
        questions.append(f"--noise, the error of each point ({hint})")
    return questions
