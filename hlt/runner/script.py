"""The frame of a workflow script: its arguments, its log, its provenance and its errors."""

import argparse
import gc
import json
import logging
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from hlt.config.fields import Section
from hlt.config.settings import ProblemSettings
from hlt.errors import HltError, collect_warnings
from hlt.figure_names import SUFFIXES, figures_of
from hlt.storage import outdated
from hlt.storage.files import describe_failure
from hlt.storage.records import (
    Provenance,
    read_json_record,
    read_provenance,
    read_records,
    write_json_record,
    write_records,
)

if TYPE_CHECKING:
    from hlt.analysis.jobs import Jobs
    from hlt.fitting.ground_state import GroundState
    from hlt.results.record import Result

Settings = TypeVar("Settings", bound=Section)
Record = TypeVar("Record")
_log = logging.getLogger("hlt")
_LAST_STEPS = ("combine", "compare")
_TOWARDS_RESULT = (
    "download",
    "ingest",
    "mass",
    "tradeoff",
    "posterior",
    "reconstruct",
    "bounds",
    "scale",
    *_LAST_STEPS,
)


@dataclass
class Step(Generic[Settings]):
    name: str
    settings: Settings
    folder: Path
    """Where this ensemble's or comparison's results go."""
    inputs: list[Path]
    extra: list[str]
    warnings: list[str]
    input_hash: str = ""
    _earlier: list[Provenance] = field(default_factory=list)

    @property
    def downloads(self) -> Path:
        return self.folder.parent / ".downloads"

    def input(self, file_name: str) -> Path | None:
        return next((path for path in self.inputs if path.name == file_name), None)

    def read(self, file_name: str, record_type: type[Record]) -> list[Record]:
        """The records of an input, or none if the rule has no such input."""
        if (path := self.input(file_name)) is None:
            return []
        if path.suffix == ".json":
            record, provenance = read_json_record(path, record_type)
            records = [record]
        else:
            records, provenance = read_records(path, record_type), read_provenance(path)
        self._earlier.append(provenance)
        return records

    def results(self, file_name: str) -> list["Result"]:
        """Of spectrum.h5 or reconstruction.h5."""
        from hlt.results.record import Result
        from hlt.storage.results import UNCOMBINED, read_results

        path = self.input(file_name)
        assert path is not None
        self._earlier.append(read_provenance(path))
        return read_results(path, Result.KIND if path.stem == "spectrum" else UNCOMBINED)

    def jobs(self, settings: ProblemSettings) -> tuple["Jobs", "GroundState"]:
        """The inverse problems of correlator.h5 and mass.json under these settings."""
        from hlt.analysis.jobs import jobs_for
        from hlt.correlator.record import Correlator
        from hlt.fitting.ground_state import GroundState

        (correlator,) = self.read("correlator.h5", Correlator)
        (ground,) = self.read("mass.json", GroundState)
        return jobs_for(correlator, ground, settings), ground

    @property
    def provenance(self) -> Provenance:
        settings = {key: value for item in self._earlier for key, value in item.settings.items()}
        warnings = [line for item in self._earlier for line in item.warnings] + self.warnings
        return Provenance(
            self.input_hash or self._earlier[0].input_hash,
            settings | self.settings.recorded(),
            list(dict.fromkeys(warnings)),
        )

    def write(self, file_name: str, records: Sequence[Any], kind: str = "") -> None:
        if file_name.endswith(".json"):
            write_json_record(self.folder / file_name, records[0], self.provenance)
        else:
            write_records(self.folder / file_name, records, self.provenance, kind)


def run_step(work: Callable[[Step[Settings]], None], group: type[Settings]) -> None:
    """Run a script's work. A failure is one line on the terminal, and in logs/<step>.error."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--log", type=Path, required=True, help="in the logs/ of the results")
    parser.add_argument("--settings", default="{}", help="as JSON")
    parser.add_argument("--input", type=Path, nargs="*", default=[])
    parser.add_argument("--extra", nargs="*", default=[])
    arguments = parser.parse_args()
    gc.freeze()
    gc.enable()
    folder, marker = arguments.log.parent.parent, arguments.log.with_suffix(".error")
    step = arguments.log.stem
    with collect_warnings() as warnings:
        try:
            marker.unlink(missing_ok=True)
            if step in _TOWARDS_RESULT:
                outdated.mark(folder)
            _start_log(arguments.log, folder.name)
            _log.info("Settings: %s", arguments.settings)
            _log.info("BLAS threads: %s", os.environ.get("OPENBLAS_NUM_THREADS", "unset"))
            settings = group.parse(json.loads(arguments.settings))
            work(Step(folder.name, settings, folder, arguments.input, arguments.extra, warnings))
            failure = ""
            _remove_figures(folder, step)
            if step in _LAST_STEPS:
                outdated.clear(folder)
        except HltError as error:
            failure = " ".join(str(error).split())
        except MemoryError:
            failure = "Out of memory. Use fewer `energies` or `bootstrap.samples`, or bin the data."
        except Exception as error:
            _log.exception("Unexpected failure.")
            if isinstance(error, OSError):
                failure = describe_failure(error, error.filename or arguments.log)
            else:
                failure = f"A fault in hlt ({type(error).__name__}). Please report {arguments.log}."
    for message in warnings:
        _log.warning("%s", message)
        print(f"Warning: {folder.name}: {message}", file=sys.stderr)
    if failure:
        _log.error("%s", failure)
        if step in _TOWARDS_RESULT:
            outdated.mark_failed(folder, failure)
        with suppress(OSError):
            marker.write_text(failure, encoding="utf-8")
        sys.exit(f"Error: {folder.name}: {failure}")
    _log.info("Done.")


def _remove_figures(folder: Path, step: str) -> None:
    """Those that show what this step has just replaced. They may not be asked for again."""
    for name, suffix in product([*figures_of(step), *["budget"] * (step == "compare")], SUFFIXES):
        (folder / "figures" / f"{name}.{suffix}").unlink(missing_ok=True)


def _start_log(path: Path, name: str) -> None:
    logging.raiseExceptions = False  # A full disk is reported once, by the write that matters.
    logging.captureWarnings(True)
    path.parent.mkdir(parents=True, exist_ok=True)
    logging.basicConfig(
        filename=path, filemode="w", encoding="utf-8", format="%(levelname)s %(message)s"
    )
    _log.setLevel(logging.INFO)
    terminal = logging.StreamHandler()
    terminal.setFormatter(logging.Formatter(f"Progress: {name}: %(message)s"))
    logging.getLogger("hlt.progress").addHandler(terminal)
