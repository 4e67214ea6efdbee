"""The file of each step: its kind and its fields. A class may change, but these must not."""

from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from hlt.errors import Notice, texts
from hlt.storage.records import Fields, Provenance, read_fields, write_fields


class Schema(NamedTuple):
    kind: str
    record: str
    """The class of its records, or a module that has `flattened` and `nested` for them."""
    names: str = ""
    """For a class: the stored fields. `a=b` stores the attribute b as a."""
    is_single: bool = False

    @property
    def home(self) -> Any:
        return resolve_name(f"hlt.{self.record}")

    @property
    def _attributes(self) -> dict[str, str]:
        return {word.split("=")[0]: word.split("=")[-1] for word in self.names.split()}

    def flattened(self, record: Any) -> Fields:
        if not self.names:
            return self.home.flattened(record)
        return {key: getattr(record, name) for key, name in self._attributes.items()}

    def nested(self, stored: Fields) -> Any:
        if not self.names:
            return self.home.nested(stored)
        return self.home(
            **{name: stored[key] for key, name in self._attributes.items() if key in stored}
        )


SCHEMAS = {
    "correlator": Schema("hlt-correlator", "storage.correlators", is_single=True),
    "mass": Schema(
        "hlt-ground-state",
        "fitting.ground_state:GroundState",
        "mass error e0 window p_value failure effective_times effective_mass effective_error floor "
        "effective_step last_slice positive_from weight from_matrix partner_mass",
        is_single=True,
    ),
    "tradeoff": Schema(
        "hlt-choice", "recipes.contract:Tradeoff", "tradeoff=values second details recipe sigma"
    ),
    "posterior": Schema("hlt-posterior", "storage.posteriors"),
    "reconstruction": Schema("hlt-reconstruction", "storage.results"),
    "bounds": Schema("hlt-bounds", "bounds.element:Bounds", "sigma confidence lower upper"),
    "scale": Schema("hlt-scale-shift", "results.input_errors:ScaleShift", "recipe sigma shift"),
    "variation": Schema(
        "hlt-shift", "results.variations:Shift", "variation recipe sigma shift error integral"
    ),
    "spectrum": Schema("hlt-spectrum", "storage.results"),
    "integrals": Schema("hlt-spectrum", "storage.results"),
    "levels": Schema(
        "hlt-levels",
        "studies.levels:Levels",
        "energy error weight weight_error window method operators overlaps overlap_errors details "
        "doubtful_rank",
        is_single=True,
    ),
    "closure": Schema(
        "hlt-trials", "studies.closure:Trials", "recipe sigma energy families true rho total"
    ),
    "resolution": Schema(
        "hlt-scan", "studies.resolution:Scan", "recipe last_slice delta energy sigma"
    ),
}


def write_product(
    path: Path, product: Any, provenance: Provenance, own: Sequence[Notice] = (), kind: str = ""
) -> None:
    """Each record also gets those of the step's `own` warnings that concern it.

    The name of the file says its `kind`, unless that is given.
    """
    schema = SCHEMAS[kind := kind or path.stem]
    if kind == "reconstruction":
        records, groups = product.results, schema.home.without_samples(product)
    else:
        records = [product] if schema.is_single else product
        groups = list(map(schema.flattened, records))
    for record, group in zip(records, groups, strict=True):
        group.setdefault("warnings", texts(n for n in own if n.concerns(record)))
    write_fields(path, schema.kind, groups, provenance)


def read_product(path: Path, kind: str = "") -> Any:
    schema = SCHEMAS[kind := kind or path.stem]
    groups = read_fields(path, schema.kind)
    if kind == "reconstruction":
        return schema.home.reconstruction_in(groups)
    return schema.nested(groups[0]) if schema.is_single else list(map(schema.nested, groups))
