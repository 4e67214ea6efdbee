"""The C++ kernels, compiled on first use, and the layout of the fields that they work on.

A field's axes are (t, x, y, z, its own indices, real or imaginary part, chain).
"""

import ctypes
import functools
import math
import os
import platform
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

CHAINS = 16
FLAGS = "-std=c++17 -O3 -march=native -fno-math-errno -fno-signed-zeros -fopenmp -Wno-psabi"
VECTOR_BYTES = 64

Field = NDArray[np.float32]


@functools.cache
def kernels() -> ctypes.CDLL:
    """Compile gluons.cpp and quarks.cpp for this processor, and load them."""
    sources = sorted(Path(__file__).parent.glob("*.cpp"))
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "kernels.so"
        compiler = os.environ.get("CXX", "g++")
        flags = [*FLAGS.split(), "-shared", "-fPIC"]
        flags += ["-mprefer-vector-width=512"] * (platform.machine() == "x86_64")
        subprocess.run([compiler, *flags, *sources, "-o", library], check=True)
        return ctypes.CDLL(str(library))


def call(name: str, links: Field, *arguments: object) -> int:
    """Call the kernel `name`. Each takes T, L and the links first."""
    pointers = [a.ctypes if isinstance(a, np.ndarray) else a for a in (links, *arguments)]
    return int(getattr(kernels(), name)(*links.shape[:2], *pointers))


def zeros(*shape: int) -> Field:
    """Return a complex field of this shape for each chain, aligned as vector instructions need."""
    size = 4 * math.prod(shape) * 2 * CHAINS
    memory = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -memory.ctypes.data % VECTOR_BYTES
    return memory[start : start + size].view(np.float32).reshape(*shape, 2, CHAINS)
