"""What the package tells its users: errors that stop a step, and warnings kept with results."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self


class HltError(ValueError):
    """Bad input or settings. The message names the cause and what to do."""


class Refusal(HltError):
    """One recipe does not apply to these data or settings. The other recipes may."""


class HltWarning(UserWarning):
    """Something that may make a result wrong, though it could be computed."""


class Notice(str):
    """A warning, which reads as its text. Code tells warnings apart by their `code` and `scope`.

    The scope may name a `recipe` and a `sigma`, if the warning is about their result alone, and
    the `member` of a comparison that it came from.
    """

    code: str
    scope: dict[str, Any]

    def __new__(cls, text: str, code: str = "", scope: Mapping[str, Any] | None = None) -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        notice.scope = {key: _as_plain(value) for key, value in (scope or {}).items()}
        return notice

    def concerns(self, result: object) -> bool:
        """Return whether the result lies within the scope of this warning."""
        scope = self.scope.items()
        return all(_as_plain(getattr(result, key, value)) == value for key, value in scope)

    def issue(self, lead: str = "", **scope: Any) -> None:
        """Record this warning, after the text `lead`, once with the innermost collector."""
        notices, new = _collected.get(), Notice(lead + self, self.code, self.scope | scope)
        if notices is not None and (new, new.scope) not in [(n, n.scope) for n in notices]:
            notices.append(new)


def _as_plain(value: Any) -> Any:
    """Return an array as a list, which `==` compares as a whole and JSON can store."""
    return value.tolist() if hasattr(value, "tolist") else value


_collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)


def warn(code: str, text: str, **scope: Any) -> None:
    """Issue a warning, for the innermost `collect_warnings` to keep with the results."""
    Notice(text, code, scope).issue()


@contextmanager
def collect_warnings(*, pass_on: bool = True) -> Iterator[list[Notice]]:
    """Gather the warnings of a block, and hand them to the enclosing one unless told not to."""
    notices: list[Notice] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)
        for notice in notices if pass_on else ():
            notice.issue()


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put this place in front of the message of any `HltError` from the block."""
    try:
        yield
    except HltError as error:
        raise HltError(f"{place}: {error}") from None


def distinct_notices(notices: Iterable[Notice]) -> list[Notice]:
    """Return each warning once. One text about two results is two warnings."""
    return list({(str(notice), repr(notice.scope)): notice for notice in notices}.values())


def texts(notices: Iterable[str]) -> list[str]:
    """Return the text of each warning once, as a plain string."""
    return list(dict.fromkeys(map(str, notices)))


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest of the known words, or else lists them."""
    known = list(known)
    by_lower = {entry.lower(): entry for entry in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    return f"Choose from: {listing(known, 30)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the items by commas, and cut the list short where there are many."""
    words = [f"{item:.4g}" if isinstance(item, float) else str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
