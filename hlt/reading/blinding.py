"""The factor that blinds an analysis, from a private file."""

import hashlib
import unicodedata
from pathlib import Path
from typing import NamedTuple

from hlt.errors import HltError
from hlt.text import require_file

BLIND = "blind"
_FEWEST_BYTES, _MOST_BYTES = 16, 4096
_LARGEST = 1.5
"""The factor lies between 1/1.5 and 1.5, evenly in its logarithm."""


class Blinding(NamedTuple):
    """A blinding multiplies the correlator by a factor, and marks all results with a label."""

    factor: float = 1.0
    label: str = ""
    """This tells one blinding from another, and says nothing about the factor."""


def read_blinding(path: str | None) -> Blinding:
    """Return the blinding that follows from the secret words in a file, or none without a file."""
    if path is None:
        return Blinding()
    require_file(Path(path))
    with Path(path).open("rb") as file:
        text = file.read(_MOST_BYTES).decode("utf-8-sig", "backslashreplace")
    secret = " ".join(unicodedata.normalize("NFKC", text).split()).encode()
    if len(secret) < _FEWEST_BYTES:
        raise HltError(
            f"`blinding`: {path} needs secret words of at least {_FEWEST_BYTES} characters, so "
            "that nobody can guess them. The factor follows from those, and is not in the file."
        )
    share = int(hashlib.sha256(b"factor " + secret).hexdigest()[:13], 16) / 16**13
    mark = hashlib.sha256(b"label " + secret).hexdigest()[:6]
    return Blinding(_LARGEST ** (2 * share - 1), f"{BLIND} {mark}")


def find_blinding(label: str) -> str:
    """Return the part of a result's label that names its blinding, or "" if it is open."""
    return next((part for part in label.split(", ") if part.startswith(BLIND)), "")
