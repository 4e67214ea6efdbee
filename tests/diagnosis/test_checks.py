"""The checks that catch wrong physics as the data are read."""

import numpy as np
import pytest
from support import measurements, steps

from hlt.config.sources import FileSource
from hlt.exchange.inputs import FileData
from hlt.reading.raw import Raw

ROWS = measurements()
T = np.arange(32)
QUOTED = {"copies": "number 121 equals number 18", "outlier": "Measurement 41 alone"}
"""The measurements that a warning must name, by its code."""


def doubts(rows, **settings):
    """Return the text of each warning and each symptom of these rows, by its code."""
    given = (
        FileData((FileSource(path=["rows"]), {"1": rows}), []) if isinstance(rows, Raw) else rows
    )
    run = steps(given, **settings)
    symptoms = run["ingest"].symptoms
    return symptoms | {notice.code: notice for notice in run.warnings_up_to("mass")}


def with_outlier():
    rows = ROWS.copy()
    rows[40, 9] *= 10
    return rows


@pytest.mark.parametrize(
    ("rows", "settings", "code"),
    [
        (measurements(boundary="open"), {}, "asymmetry"),
        (ROWS * (1 + 0.03 * (np.arange(32) > 16)), {}, "asymmetry"),
        (ROWS, {"boundary": "antiperiodic"}, "asymmetry"),
        (Raw(ROWS, 0.3 * ROWS), {}, "imaginary-part"),
        (np.vstack([ROWS, ROWS[17:18]]), {}, "copies"),
        (Raw(ROWS, numbers=np.arange(120) // 2), {}, "duplicate-numbers"),
        ((ROWS.sum(axis=0) - ROWS) / 119, {}, "precision"),
        (
            ROWS[0] + (ROWS - ROWS[0]) * np.exp(0.3 * np.minimum(T, 32 - T)) / 119,
            {},
            "precision",
        ),
        (np.vstack([ROWS.mean(axis=0), ROWS]), {}, "central row"),
        (with_outlier(), {}, "outlier"),
    ],
)
def test_wrong_physics_is_warned_of(rows, settings, code):
    texts = doubts(rows, **settings)
    assert code in texts
    assert QUOTED.get(code, "") in texts[code]


@pytest.mark.parametrize("seed", range(30))
def test_sound_data_raise_no_warning(seed):
    rows = measurements(count=(20, 100, 500)[seed % 3], extent=48, seed=seed)
    noise = np.random.default_rng(seed).normal(size=rows.shape) * rows * 0.1
    assert doubts(Raw(rows, noise, np.arange(len(rows)))) == {}
