"""For `hlt run -n`: the settings that differ from the stored ones, and what that redoes."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from hlt.errors import HltError, listing
from hlt.pipeline import STEPS, recorded_for
from hlt.runner.plan import Plan

_MOST = 30


def _shown(value: Any) -> str:
    if value is None:
        return "unset"
    text = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=999).strip()
    text = text.replace("'", "")
    return text[1:-1] if len(text) < 60 else f"{text[1:56]}…"


def _differences(
    before: dict[str, Any], now: dict[str, Any], lead: str = ""
) -> Iterator[tuple[str, str]]:
    for key in dict.fromkeys([*now, *before]):
        old, new = before.get(key), now.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{lead}{key}.")
        elif old != new:
            yield lead + key, f"`{lead}{key}`: {_shown(old)} → {_shown(new)}"


def _of_an_ensemble(plan: Plan, name: str) -> str:
    from hlt.storage.records import read_provenance

    settings, changes, stale = plan.project.ensembles[name], dict[str, str](), []
    wanted = [step for step, own in STEPS.items() if own.output and own.is_wanted(settings)]
    for step in wanted:
        found = {"": ""}
        with suppress(HltError, OSError, ValueError):
            stored = read_provenance(Path("results", name, STEPS[step].output)).settings
            found = dict(_differences(stored, recorded_for(step, settings)))
        changes |= found
        stale += [step] * bool(found)
    if stale == wanted and list(changes) == [""]:
        return "not analysed yet"
    reasons = "; ".join(filter(None, changes.values())) or "results are missing"
    return f"{reasons}. That redoes {listing(stale, 12)}" if stale else ""


def describe_changes(plan: Plan) -> str:
    lines = {name: text for name in plan.project.ensembles if (text := _of_an_ensemble(plan, name))}
    for name, comparison in plan.project.comparisons.items():
        if members := [own for own in comparison.members if own in lines]:
            lines[name] = f"follows {listing(members, 4)}"
    shown = [f"{name}: {text}." for name, text in list(lines.items())[:_MOST]]
    shown += [f"And {len(lines) - _MOST} more."] * (len(lines) > _MOST)
    closing = "Any other job above is for changed files or code, a comparison or a figure."
    return "\n".join(["", *(shown or ["No ensemble has a changed setting."]), closing])
