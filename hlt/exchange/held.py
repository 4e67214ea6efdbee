"""The objects among a call's keywords, which a config would name: arrays, and levels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hlt.arrays import digest
from hlt.config.derived import CONNECTED
from hlt.config.streams import are_same_configurations
from hlt.correlator.loans import Loan, refuse_to_lend
from hlt.errors import HltError, within
from hlt.exchange.inputs import FileData, as_raw, is_pyerrors
from hlt.reading.raw import Raw
from hlt.results.levels import LevelTable


@dataclass
class Held:
    """This keeps each such object, and gives the settings a name in its place."""

    gauge_ensemble: Any
    arrays: dict[str, Raw] = field(default_factory=dict)
    levels: dict[str, Any] = field(default_factory=dict)

    def lend(self, name: str) -> Loan:
        """Return the levels that were given this name, as a correlator borrows them."""
        levels: Any = self.levels.get(name) or refuse_to_lend(name)
        theirs = levels._member.provenance.settings.get("gauge_ensemble")
        is_shared = are_same_configurations(self.gauge_ensemble, theirs)
        return replace(levels._loan, name=name, is_shared=is_shared)

    def name_lenders(self, keys: Any) -> Any:
        """Return nested keywords with a name in place of each `Levels`."""
        if isinstance(keys, Mapping):
            return {key: self.name_lenders(entry) for key, entry in keys.items()}
        if not isinstance(keys, LevelTable):
            return keys
        if not (loan := keys._loan):
            raise HltError("`of` takes the levels of one ensemble, as this release fits them.")
        self.levels[name := f"levels {digest(loan.identity, loan.values)}"] = keys
        return name

    def name_inputs(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keys of `data` with a name in place of each `Levels` and each array."""
        named = self.name_lenders(data)
        inputs = named.get("inputs")
        for key, entry in inputs.items() if isinstance(inputs, dict) else ():
            if isinstance(entry, FileData) or is_pyerrors(entry) or np.ndim(entry):
                with within(f"input `{key}`"):
                    raw = as_raw(entry, shows_axes=CONNECTED not in str(data.get("formula")))
                name = digest(raw.values[:1000], raw.values.shape, key)
                self.arrays[name], inputs[key] = raw, {"in_memory": name}
        return named
