"""What a comparison takes and gives, and its units."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from hlt.config.borrowed import Borrowed, split_parameter
from hlt.config.fields import split_quantity
from hlt.config.integrals import IntegralEntry
from hlt.config.levels import LEVELS
from hlt.config.outlines import SUM, Outline, describe_kernel
from hlt.config.settings import InputErrorSettings, ParameterSettings
from hlt.config.streams import stream_of
from hlt.correlator.loans import describe_missing_level, warn_of_doubtful_level
from hlt.correlator.record import Correlator
from hlt.errors import HltError, distinct_notices
from hlt.fitting.ground_state import GroundState
from hlt.inverse.kernels import SUM_NAMES, has_unitless_width
from hlt.quantity import list_widths
from hlt.reading.blinding import find_blinding
from hlt.results.conversion import in_mev
from hlt.results.levels import ENERGY, name_result
from hlt.results.parameters import state_parameter
from hlt.results.record import Result
from hlt.steps import STORED
from hlt.storage.products import flatten_record, nest_record, read_product
from hlt.storage.records import (
    Fields,
    Provenance,
    read_fields,
    read_further,
    read_provenance,
    write_fields,
)
from hlt.storage.results import infer_units, nested
from hlt.widths import tabulate_widths

SAVED = {"ingest": "correlator", "mass": "mass"}
"""The steps whose products a saved result has with it, and their groups in its file."""


class SourceData(NamedTuple):
    """Results are made from a correlator and its ground state."""

    correlator: Correlator
    ground: GroundState


@dataclass(frozen=True)
class Member:
    """A member holds the results of an ensemble, or of an earlier comparison."""

    name: str
    spectra: list[Result]
    provenance: Provenance
    data_or_file: SourceData | Path | None = None
    """The results were made from these data. A path is the results' file, through which they are
    found."""
    made_by: "tuple[Any, list[Member]] | None" = None
    """This comparison made the results from these members. It is known only in memory."""
    identity: str = ""
    """This stands for `name` in the sources of error, where names need not be unique."""
    kernel: Callable[..., Any] | None = None
    """This is the user's function, which `provenance` can only name."""
    parameters: Mapping[str, Result] = field(default_factory=dict)
    """A comparison needs these numbers beside the results. An energy is in the results' units."""
    lenders: Mapping[str, "Member"] = field(default_factory=dict)
    """These levels are named by its `parameters`. They are known only in memory."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kernel": None}  # A lambda cannot be pickled.

    @property
    def key(self) -> str:
        """Return the name that tells this member from all others."""
        return self.identity or self.name

    @property
    def groups(self) -> list[str]:
        """Return the names of the regularisations, if this is a continuum limit that has
        several."""
        last = (self.provenance.settings.get("comparisons") or [{}])[-1]
        return (
            list(last["of"])
            if last.get("kind") in ("continuum", "fit") and isinstance(last["of"], dict)
            else []
        )

    @cached_property
    def stated_parameters(self) -> dict[str, Any]:
        """Return the `parameters` of its ensemble."""
        return ParameterSettings.pick(self.provenance.settings).parameters

    @cached_property
    def scale_settings(self) -> InputErrorSettings:
        """Return the settings of its ensemble's spacing and of the errors of that."""
        settings = self.provenance.settings.items()
        keys = "lattice_spacing", "error_sources"
        return InputErrorSettings.pick({k: entry for k, entry in settings if k.startswith(keys)})

    def with_parameters(self, stated: Mapping[str, Any], lenders: Mapping[str, "Member"]) -> Self:
        """Return the member with these parameters as results. `lenders` has the fitted levels."""
        parameters = {}
        for name, entry in stated.items():
            if not isinstance(entry, Borrowed):
                parameters[name] = self.state_number(name, entry)
                continue
            level = lenders[entry.of].keep_only(name_result(entry.quantity, entry.level)).spectra[0]
            if level.flags["doubtful_rank"].any():
                warn_of_doubtful_level(entry.of, entry.level)
            if entry.quantity == ENERGY and self.spectra[0].units == "MeV":
                if not level.mev:
                    raise HltError(f"`{name}` is in MeV, so '{entry.of}' needs `lattice_spacing`.")
                level = in_mev(level, 1.0)
            parameters[name] = level
        return replace(self, parameters=parameters)

    def state_number(self, name: str, stated: float | str) -> Result:
        """Return a number of the config as a result. An energy gets the units of the member.

        Numbers of one name, value and error are one source of error. Among `parameters`, that holds
        only on the same configurations.
        """
        value, error, unit = split_parameter(stated)
        size = self.outline.units(f"1.0 {unit}", name) if unit else 1.0
        source = f"parameters {name} {stated}"
        if name in self.stated_parameters:
            stream = map(self.provenance.settings.get, ("gauge_ensemble", "lattice_spacing"))
            source += f" on {stream_of(*stream)[0] or self.key}"
        return state_parameter(size * value, {source: size * error})

    def state_spacing(self) -> Result:
        """Return the lattice spacing in fm as a result, with the sources of its error."""
        spacing, errors = (
            split_quantity(self.spectra[0].lattice_spacing)[0],
            self.scale_settings.scale_errors,
        )
        return state_parameter(spacing, {name: spacing * error for name, error in errors.items()})

    def keep_only(self, name: str) -> Self:
        """Return the member with just the integral or the level's quantity of this name."""
        if not (found := [result for result in self.spectra if result.kernel == name]):
            quantity, _, level = name.rpartition("-")
            raise HltError(describe_missing_level(self.name, int(level), quantity))
        return replace(self, spectra=found)

    def measure_drifts(self, result: Result) -> tuple[float, float]:
        """Return the relative changes of a result's E⋆ and σ when the spacing grows by its error.

        The changes are in the result's units. Energies stay fixed only in the units in which they
        were given.
        """
        stated = [str(self.provenance.settings.get(key)) for key in ("energies", "sigma")]
        error = self.scale_settings.relative_scale_error * bool(result.lattice_spacing)
        along, wider = (error * (("eV" in text) - (result.units == "MeV")) for text in stated)
        if has_unitless_width(result.kernel):
            return along, 0.0
        return along, along if result.sigma_rule else wider

    @classmethod
    def read(cls, folder: Path, integral: str = "") -> Self:
        """Read the density in a folder of results, or else this integral, or the `LEVELS`."""
        if integral == LEVELS:
            file = (folder / STORED["levels"].file).absolute()
            return cls(folder.name, list(read_product(file)._results), read_provenance(file), file)
        member = cls.read_file(
            folder / ("integrals.h5" if integral else "spectrum.h5"), folder.name
        )
        results = [result for result in member.spectra if integral in ("", result.kernel)]
        return replace(member, spectra=results)

    @classmethod
    def read_file(cls, file: Path, name: str) -> Self:
        """Read all results of a file, from this release or an earlier one."""
        groups, provenance = read_fields(file, STORED["combine"].format), read_provenance(file)
        results = [nested(group | infer_units(group, provenance.settings)) for group in groups]
        return cls(name, results, provenance, file.absolute())

    def save(self, path: str | os.PathLike[str], kind: str, groups: list[Fields]) -> None:
        """Write one .h5 file of this kind, with these groups and the data behind the results."""
        if Path(path).suffix != ".h5":
            raise HltError(f"The name of the file must end in .h5, unlike {os.fspath(path)!r}.")
        records = zip(SAVED, self.data or (), strict=False)
        further = {SAVED[step]: flatten_record(step, record) for step, record in records}
        notices = distinct_notices(notice for result in self.spectra for notice in result.warnings)
        provenance = replace(self.provenance, warnings=notices, stamp=None)
        write_fields(Path(path), kind, groups, provenance, **further)

    @cached_property
    def data(self) -> SourceData | None:
        """Return the data that the results were made from, if they are in memory or still on
        disk."""
        if not isinstance(file := self.data_or_file, Path):
            return file
        if further := read_further(file):
            return SourceData(*(nest_record(step, further[group]) for step, group in SAVED.items()))
        files = [file.with_name(STORED[step].file) for step in SAVED]
        # A later run may have replaced them.
        if all(path.exists() and read_provenance(path).leads_to(self.provenance) for path in files):
            return SourceData(*map(read_product, files))
        return None

    @property
    def outline(self) -> Outline:
        """Return what it takes to say whether these results may be compared with others."""
        first, settings = self.spectra[0], self.provenance.settings
        widths = tabulate_widths(list_widths(self.spectra))
        kernel = describe_kernel(
            settings.get("kernel", first.kernel),
            first.weight,
            *map(settings.get, ("boundary", "quantity")),
        )
        named = (entry for entry in settings.get("integrals", []) if "function" not in entry)
        windows = list(map(IntegralEntry.parse, named)) * first.is_integral
        is_named = first.is_integral or first.kernel.startswith("inclusive-")
        return Outline(
            self.name,
            [result.recipe for result in self.spectra],
            SUM if first.kernel in SUM_NAMES.values() else first.kernel if is_named else kernel,
            first.lattice_spacing,
            len(widths),
            widths,
            first.energy,
            first.volume,
            first.units == "MeV",
            () if first.series is None else first.series.tolist(),
            has_unitless_width(first.kernel),
            None if first.is_integral and first.recipe != LEVELS else first.dimension,
            first.value_unit,
            self.stated_parameters,
            find_blinding(first.label),
            next((entry.description for entry in windows if entry.name == first.kernel), ""),
        )
