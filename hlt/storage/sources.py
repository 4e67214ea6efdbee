"""Sources of error as stored fields: all their rows in one array, and a name for each row."""

import numpy as np

from hlt.arrays import Floats
from hlt.storage.records import Fields


def flatten_sources(sources: dict[str, Floats]) -> Fields:
    """Return the fields `shifts` and `shift_names`."""
    names = [name for name, rows in sources.items() for _ in rows]
    return {"shifts": np.vstack(list(sources.values())) if sources else None, "shift_names": names}


def nest_sources(stored: Fields) -> dict[str, Floats]:
    """Return the sources that the fields `shifts` and `shift_names` describe, if there are any."""
    names = np.array(stored.get("shift_names", []))
    return {name: stored["shifts"][names == name] for name in dict.fromkeys(names.tolist())}
