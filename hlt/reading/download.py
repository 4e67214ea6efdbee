"""Fetch a file named by `url`, and accept only the content that `sha256` names."""

from pathlib import Path
from typing import Any

import pooch

from hlt import limits
from hlt.errors import HltError


class _SizeGuard:
    """Takes the place of pooch's progress bar, which is told of every chunk."""

    def __init__(self, url: str) -> None:
        self.url, self.total, self.received = url, 0, 0

    def update(self, count: int) -> None:
        self.received += count
        if max(self.total, self.received) > limits.UNPACKED_BYTES:
            raise HltError(f"{self.url} is past the limit of {limits.UNPACKED_BYTES // 2**20} MiB.")

    def reset(self) -> None:
        self.received = 0

    def close(self) -> None:
        pass


def download(url: str, sha256: str, cache: Path) -> Path:
    """The file, from the cache if it is already there."""
    pooch.get_logger().setLevel("ERROR")
    guard: Any = _SizeGuard(url)
    downloader = pooch.HTTPDownloader(progressbar=guard, chunk_size=2**16, timeout=60)
    try:
        return Path(pooch.retrieve(url, f"sha256:{sha256}", sha256, cache, downloader=downloader))
    except HltError:
        raise
    except ValueError:
        raise HltError(f"{url} does not have the `sha256` that the config states.") from None
    except OSError as error:
        raise HltError(
            f"{url} could not be downloaded ({str(error)[:200]}). "
            "Without a network, fetch it elsewhere and give its `path`."
        ) from None
