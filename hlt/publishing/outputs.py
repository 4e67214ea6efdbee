"""The files that hold a finished result."""

import os
import shutil
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

from hlt.config.settings import CorrelatorSettings
from hlt.errors import texts
from hlt.figure_names import STUDIES
from hlt.pipeline import keys_of
from hlt.publishing import integrals, latex, limits
from hlt.results.record import Result
from hlt.storage.files import write_file
from hlt.storage.records import Provenance, read_provenance, warning_fields
from hlt.storage.tables import write_budget_table


def _in_mev(provenance: Provenance) -> bool:
    """Whether the user gave the energies or the widths in MeV or GeV."""
    return "eV" in str([provenance.settings.get(key) for key in ("energies", "sigma")])


def write_tables(folder: Path, name: str, spectra: list[Result], provenance: Provenance) -> None:
    write_file(folder / "spectrum.tex", latex.spectrum_tables(name, spectra, _in_mev(provenance)))
    write_budget_table(folder / "budget.csv", spectra)
    write_file(folder / "budget.tex", latex.budget_tables(name, spectra, _in_mev(provenance)))
    write_file(folder / "macros.tex", latex.macros(name, spectra))


def remove_result(folder: Path) -> None:
    density = "spectrum.h5", "spectrum.tex", "macros.tex", "budget.csv", "budget.tex"
    for name in (*density, *integrals.FILES, *limits.FILES):
        (folder / name).unlink(missing_ok=True)


def _bearing(study: str, provenance: Provenance) -> list[object]:
    """What both a study and the result depend on. An older file lacks the newer settings."""
    fields, stored = CorrelatorSettings.model_fields, provenance.settings
    keys = sorted(keys_of(study) & keys_of("combine"))
    values = {key: stored.get(key.rstrip("_")) for key in keys}
    return [
        provenance.input_hash,
        *(None if own == fields[k].default else own for k, own in values.items()),
    ]


def set_aside_stale_studies(folder: Path, wanted: Container[str]) -> None:
    """A study that is off is not redone. Once the result has changed, it goes to outdated/."""
    for study in STUDIES:
        files = [folder / name for name in (f"{study}.h5", "spectrum.h5")]
        if study in wanted or not all(own.exists() for own in files):
            continue
        old, new = (_bearing(study, read_provenance(own)) for own in files)
        own = [f"{study}.{suffix}" for suffix in ("csv", "h5", "tex")]
        names = integrals.FILES if study == "integrals" else own
        for path in filter(Path.exists, (folder / name for name in names if old != new)):
            (folder / "outdated").mkdir(exist_ok=True)
            path.replace(folder / "outdated" / path.name)


def write_warnings(folder: Path, provenance: Provenance) -> None:
    write_file(folder / "warnings.txt", "".join(f"{line}\n" for line in texts(provenance.warnings)))
    write_file(folder / "warnings.json", warning_fields(provenance.warnings)["warning_records"])


def keep_last(folder: Path) -> None:
    """Snakemake deletes a step's outputs before it reruns. Those in .last/ outlive that.

    The table is a copy, and so also outlives damage to the original. The large file is a link.
    """
    with suppress(OSError):
        (folder / ".last").mkdir(exist_ok=True)
        for name, keep in (("spectrum.csv", shutil.copyfile), ("spectrum.h5", os.link)):
            (folder / ".last" / name).unlink(missing_ok=True)
            keep(folder / name, folder / ".last" / name)
