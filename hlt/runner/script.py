"""The frame of a workflow script: its task, its log, its stamp and its errors."""

import gc
import json
import logging
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from hlt.config.fields import Section
from hlt.config.settings import DEFAULT_E0, CorrelatorSettings
from hlt.correlator.given import input_hash, read_given
from hlt.correlator.loans import Loan
from hlt.errors import HltError, Notice, collect_warnings, texts
from hlt.pipeline import Run
from hlt.steps import STEPS, STORED, list_keys, list_stored_inputs
from hlt.storage.files import describe_failure, recording_writes
from hlt.storage.products import read_product, write_product
from hlt.storage.records import Provenance, read_provenance
from hlt.storage.stamps import RESULTS, Ledger, Stamp, fingerprint
from hlt.user_code import files_read, watch_files

Settings = TypeVar("Settings", bound=Section)
_log = logging.getLogger("hlt")
_KEPT = ("spectrum.csv", "spectrum.h5", "comparison.csv", "integrals.csv", "integrals.h5")
"""The files of which .last/ keeps the last complete version."""


@dataclass(frozen=True)
class Task(Generic[Settings]):
    """What one job of the workflow is to do."""

    settings: Settings
    options: dict[str, Any]
    folder: Path
    """The folder within results/ that this job writes to."""
    inputs: list[Path]
    started: Stamp
    """Its stamp, with the user's files and its parents as they were when it started."""

    @property
    def downloads(self) -> Path:
        return RESULTS / ".downloads"

    @property
    def stamp(self) -> Stamp:
        """Its stamp, with the files that the user's functions have read so far."""
        also_read = {file: fingerprint(file) for file in sorted(files_read)}
        return replace(self.started, files=also_read | self.started.files)

    def list_files(self, step: str) -> list[Path]:
        """Return those of its inputs that hold the product of a step of this ensemble."""
        pattern = str(self.folder / STORED[step].file.format("*"))
        return [path for path in self.inputs if fnmatch(str(path), pattern)]

    def borrow(self, lender: str) -> Loan:
        """Return the levels of another ensemble, from its file."""
        loan = read_product(RESULTS / lender / STORED["levels"].file)._loan
        return replace(loan, name=lender, is_shared=self.options["lenders"][lender])

    def read(self, step: str) -> Any:
        """Return the product of a step, or an empty list if this job has no such input."""
        products = [read_product(path, step) for path in self.list_files(step)]
        return products[0] if len(products) == 1 else [r for records in products for r in records]


def run_step(name: str, publish: Callable[[Path, Run, Provenance], None] | None = None) -> None:
    """Run one row of the table of steps, from the files of its inputs into its own.

    `publish` writes its further tables into the ensemble's folder.
    """

    def work(task: Task[CorrelatorSettings]) -> None:
        step, settings, sources = STEPS[name], task.settings, list_stored_inputs(name)
        earlier = {
            source: list(map(read_provenance, task.list_files(source))) for source in sources
        }
        warnings: dict[str, list[Notice]] = {
            source: [notice for provenance in earlier[source] for notice in provenance.warnings]
            for source in sources
        }
        run = Run(
            settings,
            warnings,
            reader=partial(read_given, downloads=task.downloads, lenders=cache(task.borrow)),
            threads=int(sys.argv[1]),
            **{source: task.read(source) for source in sources},
        )
        product = run.make(name)
        data = (
            earlier[sources[0]][0].input_hash if sources else input_hash(settings, task.downloads)
        )
        keys = {key.rstrip("_") for key in list_keys(name)}
        keys |= {DEFAULT_E0} if "e0" in keys else set()
        recorded = {key: value for key, value in settings.recorded().items() if key in keys}
        provenance = Provenance(data, recorded, run.warnings_up_to(name), stamp=vars(task.stamp))
        file = STORED[name].file.format(*getattr(settings, step.split_by, ()))
        write_product(task.folder / file, product, provenance, run.warnings_of(name), name)
        if publish:
            publish(task.folder, run, provenance)

    run_script(work, CorrelatorSettings.parse)


def run_script(work: Callable[[Task[Settings]], None], parse: Callable[[Any], Settings]) -> None:
    """Do the task that comes as JSON on standard input, and leave its stamp.

    A failure is one line on the terminal, and in logs/<label>.error.
    """
    with open(0, encoding="utf-8", closefd=False) as stream:
        order = json.load(stream)
    gc.freeze()
    gc.enable()
    stamp, ledger = Stamp(**order["stamp"]), Ledger(RESULTS)
    place, _, label = stamp.job.rpartition("/")
    folder, failure = RESULTS / place, ""
    log = folder / ("logs" if place else ".logs") / f"{label}.log"
    with collect_warnings() as warnings, recording_writes(order["is_blind"]) as written:
        try:
            log.with_suffix(".error").unlink(missing_ok=True)
            _start_log(log, folder.name)
            settings = {key: value for key, value in stamp.settings.items() if key != "options"}
            _log.info("Settings: %s", json.dumps(settings, ensure_ascii=False))
            _log.info("BLAS threads: %s", os.environ.get("OPENBLAS_NUM_THREADS", "unset"))
            inputs, options = list(map(Path, order["inputs"])), stamp.settings.get("options", {})
            task = Task(parse(settings), options, folder, inputs, _begin(stamp, folder, ledger))
            work(task)
            sizes = {
                str(p.relative_to(folder)): p.stat().st_size
                for p in written
                if _is_output(p, folder)
            }
            finished = replace(task.stamp, sizes=sizes, written_in=str(folder.absolute()))
            finished.write(ledger.locate(stamp.job))
            _keep_last(folder, [name for name in sizes if name in _KEPT])
        except HltError as error:
            failure = " ".join(str(error).split())
        except MemoryError:
            failure = "Out of memory. Use fewer `energies` or `bootstrap.samples`, or bin the data."
        except Exception as error:
            _log.exception("Unexpected failure.")
            if isinstance(error, OSError):
                failure = describe_failure(error, error.filename or log)
            else:
                failure = f"A fault in hlt ({type(error).__name__}). Please report {log}."
    for message in texts(warnings):
        _log.warning("%s", message)
        print(f"Warning: {folder.name}: {message}", file=sys.stderr)
    if failure:
        _log.error("%s", failure)
        with suppress(OSError):
            log.with_suffix(".error").write_text(failure, encoding="utf-8")
        sys.exit(f"Error: {folder.name}: {failure}")
    _log.info("Done.")


def _begin(wanted: Stamp, folder: Path, ledger: Ledger) -> Stamp:
    """Remove what this job wrote before, and return its stamp with its inputs as they are now."""
    earlier = ledger.stamp(wanted.job)
    ledger.locate(wanted.job).unlink(missing_ok=True)
    for name in earlier.sizes if earlier else ():
        (folder / name).unlink(missing_ok=True)
    watch_files()
    parents = {job: getattr(ledger.stamp(job), "digest", "") for job in wanted.parents}
    return replace(wanted, files={key: fingerprint(key) for key in wanted.files}, parents=parents)


def _is_output(path: Path, folder: Path) -> bool:
    """Return whether a written file is a result of the job, and not in a hidden cache."""
    return path.is_relative_to(folder) and not any(part[0] == "." for part in path.parts)


def _keep_last(folder: Path, names: list[str]) -> None:
    """Keep these results in .last/, since Snakemake deletes a job's outputs before it runs again.

    A table is copied, and so also outlives damage to the original. A large file is linked.
    """
    with suppress(OSError):
        for name in names:
            (kept := folder / ".last" / name).parent.mkdir(exist_ok=True)
            kept.unlink(missing_ok=True)
            (os.link if name.endswith(".h5") else shutil.copyfile)(folder / name, kept)


def _start_log(path: Path, name: str) -> None:
    """Send the log to its file, and the lines of progress to the terminal."""
    logging.raiseExceptions = False  # A full disk is reported once, by the write that matters.
    logging.captureWarnings(True)
    path.parent.mkdir(parents=True, exist_ok=True)
    logging.basicConfig(
        filename=path, filemode="w", encoding="utf-8", format="%(levelname)s %(name)s: %(message)s"
    )
    _log.setLevel(logging.INFO)
    terminal = logging.StreamHandler()
    terminal.setFormatter(logging.Formatter(f"Progress: {name}: %(message)s"))
    logging.getLogger("hlt.progress").addHandler(terminal)
