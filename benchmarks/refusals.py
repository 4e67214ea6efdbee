"""The time and memory in which `hlt run` refuses input that is just past each limit.

    .venv/bin/python benchmarks/refusals.py [SLICES VALUES ...]

The large files are sparse or compressed. Prints the table of docs/validation.md.
"""

import gzip
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import h5py
from numpy.lib import format as npy
from tables import print_header, print_row

from hlt import limits

PATIENCE = 60
"""A run is stopped after this many seconds."""
MODEL = {"data": {"model": "toy", "L": 8}, "boundary": "open", "figures": "none"}
ROWS_PAST_VALUES = limits.VALUES // limits.SLICES + 1
Writer = Callable[[Path], object]


def write_config(folder: Path, content: dict[str, Any] | str) -> None:
    text = content if isinstance(content, str) else json.dumps(content)
    (folder / "config.yaml").write_text(text, encoding="utf-8")


def with_config(content: dict[str, Any] | str) -> Writer:
    return partial(write_config, content=content)


def with_keys(**keys: Any) -> Writer:
    return with_config({"ensembles": {"a": MODEL | keys}})


def with_comparison(kind: str, of: Any, **keys: Any) -> Writer:
    comparisons = {"c": {"kind": kind, "of": of, **keys}}
    return with_config({"ensembles": {"a": MODEL}, "comparisons": comparisons})


def with_large_fit() -> Writer:
    """30 ensembles with 2000 energies, and 256 models of 9 coefficients."""
    keys = {"energies": {"start": 0.1, "stop": 1, "points": 2000}, "lattice_spacing": "0.1 fm"}
    ensembles = {f"e{k}": MODEL | keys | {"sigma": 0.1} for k in range(30)}
    fit = {"kind": "fit", "of": list(ensembles), "terms": [[None, f"a^{k}"] for k in range(1, 9)]}
    return with_config({"ensembles": ensembles, "comparisons": {"c": fit}})


def with_file(name: str, write: Writer, **keys: Any) -> Writer:
    def write_both(folder: Path) -> None:
        write(folder / name)
        with_keys(data={"path": name, **keys})(folder)

    return write_both


def with_text(piece: str, count: int, start: str = "", name: str = "c.txt.gz") -> Writer:
    """A gzip file that repeats a piece of text. A few MiB are packed once, and written often."""

    def write(path: Path) -> None:
        at_once = max(2**22 // len(piece), 1)
        packed = gzip.compress(piece.encode() * at_once)
        rest = gzip.compress(piece.encode() * (count % at_once))
        path.write_bytes(gzip.compress(start.encode()) + packed * (count // at_once) + rest)

    return with_file(name, write)


def with_dataset(*shape: int, **keys: Any) -> Writer:
    def write(path: Path) -> None:
        with h5py.File(path, "w") as file:
            file.create_dataset("c", shape, float)

    return with_file("c.h5", write, **keys)


def with_array(*shape: int) -> Writer:
    return with_file("c.npy", lambda path: npy.open_memmap(path, "w+", float, shape))


def write_archive(path: Path) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": (ROWS_PAST_VALUES, limits.SLICES)}
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("c.npy", "w", force_zip64=True) as member,
    ):
        npy.write_array_header_1_0(member, header)
        for _ in range(ROWS_PAST_VALUES):
            member.write(bytes(8 * limits.SLICES))


def write_sparse_text(path: Path) -> None:
    path.write_text(format_row(8) * 10_000)
    os.truncate(path, limits.UNPACKED_BYTES + 1)


def write_rough_kernel(folder: Path) -> None:
    kernel = "import numpy as np\ndef k(e, c, s):\n    return np.sign(np.sin(1e3 * e)) * np.exp(-e)"
    (folder / "k.py").write_text(kernel)
    with_keys(kernel={"file": "k.py", "function": "k"})(folder)


def format_row(slices: int, digits: int = 3) -> str:
    return " ".join(f"{0.99**t:.{digits}e}" for t in range(slices)) + "\n"


def list_names(limit: int) -> list[str]:
    return [f"n{k}" for k in range(limit + 1)]


def list_numbers(limit: int) -> list[float]:
    return [0.1 + k / limit for k in range(limit + 1)]


def list_data_cases() -> Iterator[tuple[str, str, Writer]]:
    yield "SLICES", "text", with_text(format_row(limits.SLICES + 1), 100)
    yield "POINTS", "HDF5", with_dataset(1, limits.POINTS + 1)
    yield "MEASUREMENTS", "text", with_text(format_row(16), limits.MEASUREMENTS + 1)
    yield "MEASUREMENTS", ".npy", with_array(limits.MEASUREMENTS + 1, 16)
    yield "VALUES", "text", with_text(format_row(limits.SLICES), ROWS_PAST_VALUES)
    yield "VALUES", ".npy", with_array(ROWS_PAST_VALUES, limits.SLICES)
    yield "VALUES", ".npz", with_file("c.npz", write_archive)
    yield "VALUES", "HDF5", with_dataset(ROWS_PAST_VALUES, limits.SLICES)
    data = {"path": "c.h5", "operators": list_names(limits.OPERATORS)}
    yield "OPERATORS", "", with_keys(data=data)
    yield "AVERAGED", "", with_dataset(20, 16, limits.AVERAGED + 1, index=[":", ":", "mean"])
    row = format_row(limits.SLICES, 18)
    yield "UNPACKED_BYTES", "text", with_file("c.txt", write_sparse_text)
    yield "UNPACKED_BYTES", "gzip", with_text(row, limits.UNPACKED_BYTES // len(row) + 1)
    yield "UNPACKED_BYTES", ".npy", with_array(limits.UNPACKED_BYTES // 8 // 1024 + 1, 1024)
    start = '{"program": "pyerrors", "obsdata": ['
    yield "JSON_BYTES", "", with_text("0.5,", limits.JSON_BYTES // 4, start, "c.json.gz")
    yield "LINE_CHARACTERS", "", with_text("0.5 ", limits.LINE_CHARACTERS // 4 + 1)
    yield "PADDING_LINES", "", with_text("#\n", limits.PADDING_LINES + 1)
    yield "PADDING_CHARACTERS", "", with_text("#" * 1023 + "\n", limits.PADDING_CHARACTERS // 1023)


def list_config_cases() -> Iterator[tuple[str, str, Writer]]:
    yield "MEASUREMENTS", "`weights`", with_keys(weights=[1] * (limits.MEASUREMENTS + 1))
    yield "CONFIG_BYTES", "", with_config("#" * (limits.CONFIG_BYTES + 1))
    half = MODEL | {"weights": [1] * (limits.CONFIG_VALUES // 2)}
    yield "CONFIG_VALUES", "", with_config({"ensembles": {"a": half, "b": half}})
    name = "n" * (limits.NAME_CHARACTERS + 1)
    yield "NAME_CHARACTERS", "", with_config({"ensembles": {name: MODEL}})
    yield "TEXT_CHARACTERS", "", with_keys(title="t" * (limits.TEXT_CHARACTERS + 1))
    ensembles = dict.fromkeys(list_names(limits.ENSEMBLES), MODEL)
    yield "ENSEMBLES", "", with_config({"ensembles": ensembles})
    defaults = MODEL | {"channels": dict.fromkeys(list_names(299))}
    ensembles = dict.fromkeys(list_names(999))
    content = {"defaults": defaults, "ensembles": ensembles}
    yield "ENSEMBLES", "1000 × 300 `channels`", with_config(content)
    yield "TERMS", "", with_keys(data={"sum": list_names(limits.TERMS)})
    long = {"inputs": {"C": "c.txt"}, "formula": "+".join("C" * (limits.FORMULA_WORDS + 1))}
    yield "FORMULA_WORDS", "", with_keys(data=long)
    yield "MODEL_EXTENT", "", with_keys(data={"model": "toy", "L": limits.MODEL_EXTENT + 1})
    yield "ENERGIES", "", with_keys(energies=list_numbers(limits.ENERGIES))
    yield "WIDTHS", "", with_keys(sigma=list_numbers(limits.WIDTHS))
    yield "SAMPLES", "", with_keys(bootstrap={"samples": limits.SAMPLES + 1})
    energies = {"points": limits.RESULT_VALUES // limits.SAMPLES + 1}
    yield "RESULT_VALUES", "", with_keys(energies=energies, bootstrap={"samples": limits.SAMPLES})
    yield "QUADRATURE_NODES", "", write_rough_kernel
    variations = {name: {"skip": 1} for name in list_names(limits.VARIATIONS)}
    yield "VARIATIONS", "", with_keys(variations=variations)
    yield "INTEGRALS", "", with_keys(integrals=["g-2"] * (limits.INTEGRALS + 1))
    yield "LEVELS", "", with_keys(levels={"states": limits.LEVELS + 1})
    yield "CLOSURE_SPECTRA", "", with_keys(closure={"spectra": limits.CLOSURE_SPECTRA + 1})
    yield "STUDY_POINTS", "", with_keys(resolution={"points": limits.STUDY_POINTS + 1})
    journal = {"energies": list_numbers(limits.JOURNAL_ENERGIES)}
    yield "JOURNAL_ENERGIES", "", with_keys(journal=journal)
    yield "MEMBERS", "", with_comparison("continuum", list_names(limits.MEMBERS))
    yield "SUMMED_MEMBERS", "", with_comparison("sum", list_names(limits.SUMMED_MEMBERS))
    yield "OVERLAID_MEMBERS", "", with_comparison("overlay", list_names(limits.OVERLAID_MEMBERS))
    groups = {name: [name] for name in list_names(limits.REGULARISATIONS)}
    yield "REGULARISATIONS", "", with_comparison("continuum", groups)
    fit = {"kind": "fit", "of": ["a"]}
    yield "FIT_TERMS", "", with_comparison(**fit, terms=["a"] * (limits.FIT_TERMS + 1))
    yield "MODELS", "", with_comparison(**fit, terms=[[None, "a"]] * 11)
    yield "FIT_VALUES", "", with_large_fit()
    yield "POWERS", "", with_comparison("zero-width", "a", powers=list_numbers(limits.POWERS))


def run_hlt(folder: Path) -> tuple[float, float, str]:
    """The seconds of a run, the peak memory of its largest process in MB, and what it said."""
    command, start = [sys.executable, "-m", "hlt", "run", "config.yaml", "-c1"], time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        timer = threading.Timer(PATIENCE, os.kill, (process.pid, signal.SIGINT))
        timer.start()
        said = process.stderr.read()
        timer.cancel()
        usage = os.wait4(process.pid, 0)[2]
    return time.perf_counter() - start, usage.ru_maxrss * 1.024e-3, said


def names_the_limit(name: str, said: str) -> bool:
    limit = getattr(limits, name)
    spellings = [f"{limit:,}", str(limit), f"{limit >> 20} MiB"]
    return any(f" {spelling}" in said.partition("Error")[2] for spelling in spellings)


def main() -> None:
    cases = [*list_data_cases(), *list_config_cases()]
    constants = [name for name, value in vars(limits).items() if type(value) is int]
    assert {name for name, *_ in cases} == set(constants)
    print_header("Limit", "Seconds", "Memory in MB", "Remark")
    for name, form, write in sorted(cases, key=lambda case: constants.index(case[0])):
        if name not in (sys.argv[1:] or [name]):
            continue
        with tempfile.TemporaryDirectory() as folder:
            # A child inherits the peak memory of its parent, so the parent must stay small.
            (writer := get_context("fork").Process(target=write, args=[Path(folder)])).start()
            writer.join()
            seconds, memory, said = run_hlt(Path(folder))
        remarks = {
            "stopped before it was refused": seconds >= PATIENCE,
            "the message does not name the limit": not names_the_limit(name, said),
            "past the aim": seconds > 15 or memory > 1000,
        }
        remark = next((text for text, applies in remarks.items() if applies), "")
        print_row(f"`{name}`{form and f', {form}'}", f"{seconds:.1f}", f"{memory:,.0f}", remark)
        print(said.strip().rpartition("\n")[2], file=sys.stderr)


if __name__ == "__main__":
    main()
