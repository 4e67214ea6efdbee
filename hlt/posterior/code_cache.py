"""A cache of compiled code whose faults cost a compilation, and never the result."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from numba.core.caching import FunctionCache


class ForgivingCache(FunctionCache):
    """This is Numba's cache of one function, for a disk that may be full or hold cut files."""

    @contextmanager
    def _guard_against_spurious_io_errors(self) -> Iterator[None]:
        """Forget the function's entries if one cannot be loaded or saved.

        Numba saves the index before the code. After a failed save, the index could therefore name
        the code of an earlier release.
        """
        try:
            yield
        except Exception:  # A damaged pickle can raise any error.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()
