"""What a comparison takes and gives, and its units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from hlt.arrays import as_typed
from hlt.config.fields import split_quantity
from hlt.config.outlines import SUM, Outline, describe_kernel
from hlt.correlator.record import Correlator
from hlt.errors import HltError
from hlt.fitting.ground_state import GroundState
from hlt.inverse.kernels import SUM_NAMES, has_unitless_width
from hlt.results.budget import with_scale_shift
from hlt.results.record import Ground, Result
from hlt.storage.products import SCHEMAS, read_product
from hlt.storage.records import Provenance, read_further, read_provenance


class Behind(NamedTuple):
    """The data that results were made from."""

    correlator: Correlator
    ground: GroundState


@dataclass(frozen=True)
class Member:
    """The results of an ensemble, or of an earlier comparison."""

    name: str
    spectra: list[Result]
    provenance: Provenance
    behind: Behind | Path | None = None
    """A path is that of the stored results."""
    made_by: "tuple[Any, list[Member]] | None" = None
    """The comparison and its members, while they are in memory."""
    identity: str = ""
    """Stands for `name` in the sources of error, where names need not be unique."""
    kernel: Callable[..., Any] | None = None
    """The user's function, which `provenance` can only name."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kernel": None}  # A lambda cannot be pickled.

    @property
    def key(self) -> str:
        return self.identity or self.name

    @property
    def groups(self) -> list[str]:
        """Of a continuum limit: the names of its regularisations, if it has several."""
        last = (self.provenance.settings.get("comparisons") or [{}])[-1]
        return (
            list(last["of"])
            if last.get("kind") == "continuum" and isinstance(last["of"], dict)
            else []
        )

    def drift(self, key: str) -> float:
        """The relative change of `energies` or `sigma`, in the results' units, when the spacing
        grows by its error. They stay fixed only in the units in which they were given."""
        first, settings = self.spectra[0], self.provenance.settings
        if not (first.lattice_spacing and (error := settings.get("lattice_spacing_error"))):
            return 0.0
        if key == "sigma" and has_unitless_width(first.kernel):
            return 0.0
        share = split_quantity(error)[0] / split_quantity(first.lattice_spacing)[0]
        return share * (("eV" in str(settings.get(key))) - (first.units == "MeV"))

    @classmethod
    def read(cls, folder: Path, integral: str = "") -> Self:
        """Its density, or else this integral."""
        file = folder / ("integrals.h5" if integral else "spectrum.h5")
        results = [own for own in read_product(file) if not integral or own.kernel == integral]
        return cls(folder.name, results, read_provenance(file), file)

    @cached_property
    def data(self) -> Behind | None:
        if not isinstance(file := self.behind, Path):
            return file
        if further := read_further(file):
            return Behind(*(SCHEMAS[name].nested(further[name]) for name in ("correlator", "mass")))
        files = [file.with_name(name) for name in ("correlator.h5", "mass.json")]
        # A later run may have replaced them.
        if all(own.exists() and read_provenance(own).leads_to(self.provenance) for own in files):
            return Behind(*map(read_product, files))
        return None

    @property
    def outline(self) -> Outline:
        first, settings = self.spectra[0], self.provenance.settings
        widths = np.unique([item.sigma for item in self.spectra if item.kernel != "own"])
        kernel = describe_kernel(
            settings.get("kernel", first.kernel), first.weight, settings.get("boundary")
        )
        is_named = first.is_integral or first.kernel.startswith("inclusive-")
        return Outline(
            self.name,
            [item.recipe for item in self.spectra],
            SUM if first.kernel in SUM_NAMES.values() else first.kernel if is_named else kernel,
            first.lattice_spacing,
            len(widths),
            widths,
            first.energy,
            first.volume,
            first.units == "MeV",
            () if first.series is None else first.series.tolist(),
            has_unitless_width(first.kernel),
        )


def in_mev(result: Result, dimension: float) -> Result:
    """ρ in MeV is (1/a)^dimension times ρ in lattice units."""
    if result.units == "MeV":
        return result
    if np.isnan(result.scale_error):
        raise HltError(
            "A result in lattice units cannot be put in MeV if its own members have different "
            "errors of the lattice spacing. Give that earlier comparison `units: physical`."
        )
    if result.scale_error:
        shift = -dimension * result.scale_error * result.rho
        result = result.with_sources(with_scale_shift(result.errors.systematic, shift))
        if (ground := result.ground).mass and ground.error is not None:
            error = math.hypot(ground.error, result.scale_error * ground.mass)
            result = replace(result, ground=ground._replace(error=error))
    scale, errors = result.mev or math.nan, result.errors

    def scaled(record: Any, names: str, power: float = dimension) -> dict[str, Any]:
        values = {name: getattr(record, name) for name in names.split()}
        return {name: own * scale**power for name, own in values.items() if own is not None}

    places = "energy e0" + " sigma" * (not has_unitless_width(result.kernel))
    shifts = {name: rows * scale**dimension for name, rows in errors.shifts.items()}
    return replace(
        result,
        **{name: as_typed(own) for name, own in scaled(result, places, 1).items()},
        **scaled(result, "rho true"),
        units="MeV",
        scale_error=0.0,
        errors=replace(errors, shifts=shifts, **scaled(errors, "samples modes")),
        ground=Ground(
            **scaled(result.ground, "mass error onsets", 1), **scaled(result.ground, "share")
        ),
        bounds=result.bounds and replace(result.bounds, **scaled(result.bounds, "lower upper")),
    ).with_method(details={}, **scaled(result.method, "numerical_error coefficients intervals"))
