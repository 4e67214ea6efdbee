"""What the package tells its users: errors that stop a step, and warnings kept with results."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class HltError(ValueError):
    """Bad input or settings. The message names the cause and what to do."""


class Refusal(HltError):
    """One recipe does not apply to these data or settings. The other recipes may."""


class HltWarning(UserWarning):
    """Something that may make a result wrong, though it could be computed."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Record a warning with the innermost `collect_warnings`, once."""
    messages = _collected.get()
    if messages is not None and message not in messages:
        messages.append(message)


@contextmanager
def collect_warnings(*, pass_on: bool = True) -> Iterator[list[str]]:
    """Gather the warnings of a block, and hand them to the enclosing one unless told not to."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
        for message in messages if pass_on else ():
            warn(message)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or else lists them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {listing(known, 30)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """The items joined by commas, cut short where there are many."""
    words = [f"{item:.4g}" if isinstance(item, float) else str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
