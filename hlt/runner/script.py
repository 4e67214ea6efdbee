"""The frame of a workflow script: its arguments, its log, its provenance and its errors."""

import argparse
import gc
import json
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, Generic, TypeVar

from hlt.config.fields import Section
from hlt.config.settings import CorrelatorSettings
from hlt.correlator.given import input_hash, read_given
from hlt.errors import HltError, collect_warnings, texts
from hlt.figure_names import SUFFIXES, figures_of
from hlt.pipeline import STEPS, Run, lineage, recorded_for, stored_inputs
from hlt.storage import outdated
from hlt.storage.files import describe_failure, recording_writes
from hlt.storage.products import read_product, write_product
from hlt.storage.records import Provenance, read_provenance
from hlt.storage.sizes import note_sizes

Settings = TypeVar("Settings", bound=Section)
_log = logging.getLogger("hlt")
_LAST_STEPS = ("combine", "compare")
_TOWARDS_RESULT = ("download", *lineage("combine"), "compare")


@dataclass(frozen=True)
class Task(Generic[Settings]):
    """One job of the workflow."""

    settings: Settings
    folder: Path
    """Where this ensemble's or comparison's results go."""
    inputs: list[Path]
    extra: list[str]

    @property
    def downloads(self) -> Path:
        return self.folder.parent / ".downloads"

    def read(self, step: str) -> Any:
        """The product of a step, or an empty list if the rule has no such input."""
        path = self.folder / STEPS[step].output
        return read_product(path) if path in self.inputs else []


def run_from_files(task: Task[CorrelatorSettings], steps: list[str]) -> Run:
    """With the products of these steps, and the warnings of all inputs."""
    varied = [path for path in task.inputs if path.parent == task.folder / "variations"]
    return Run(
        task.settings,
        [notice for path in task.inputs for notice in read_provenance(path).warnings],
        rows=partial(read_given, task.settings, task.downloads),
        threads=int(task.extra[0]) if task.extra and task.extra[0].isdecimal() else 1,
        variations=[shift for path in varied for shift in read_product(path, "variation")],
        **{step: task.read(step) for step in steps},
    )


def run_step(
    name: str, publish: Callable[[Task[CorrelatorSettings], Run, Provenance], None] | None = None
) -> None:
    """Run one row of the pipeline, from the files of its inputs into its own."""

    def work(task: Task[CorrelatorSettings]) -> None:
        run = run_from_files(task, stored_inputs(name))
        with collect_warnings() as own:
            product = run.make(name)
        first = task.inputs and read_provenance(task.inputs[0])
        data = first.input_hash if first else input_hash(task.settings, task.downloads)
        provenance = Provenance(data, recorded_for(name, task.settings), run.warnings)
        write_product(task.folder / STEPS[name].output, product, provenance, own)
        if publish:
            publish(task, run, provenance)

    run_script(work, CorrelatorSettings.parse)


def run_script(work: Callable[[Task[Settings]], None], parse: Callable[[Any], Settings]) -> None:
    """A failure is one line on the terminal, and in logs/<step>.error."""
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
    with collect_warnings() as warnings, recording_writes() as written:
        try:
            marker.unlink(missing_ok=True)
            if step in _TOWARDS_RESULT:
                outdated.mark(folder)
            _start_log(arguments.log, folder.name)
            _log.info("Settings: %s", arguments.settings)
            _log.info("BLAS threads: %s", os.environ.get("OPENBLAS_NUM_THREADS", "unset"))
            work(
                Task(
                    parse(json.loads(arguments.settings)), folder, arguments.input, arguments.extra
                )
            )
            failure = ""
            note_sizes(arguments.log, written)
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
    for message in texts(warnings):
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
    for name, suffix in product(
        [*figures_of(step), *["budget", "integrals"] * (step == "compare")], SUFFIXES
    ):
        (folder / "figures" / f"{name}.{suffix}").unlink(missing_ok=True)
        for panel in (folder / "figures" / "panels").glob(f"{name}-*.{suffix}"):
            panel.unlink()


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
