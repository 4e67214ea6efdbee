"""`Run` makes every result, from the table of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

from hlt.errors import Notice, collect_warnings, distinct_notices
from hlt.steps import STEPS, list_keys, list_lineage


class Run:
    """The products of one correlator's steps. `run["mass"]` makes one when it is first asked for.

    `products` are those that exist already, with their `warnings` by step. Among them, `reader`
    takes settings and returns the rows of data that they name, and `lenders` has the levels that
    the library was given.
    """

    def __init__(
        self, settings: Any, warnings: Mapping[str, Sequence[Notice]] = {}, **products: Any
    ) -> None:
        self.settings, self._warnings = settings, dict(warnings)
        self._products: dict[str, Any] = {"reader": None, "threads": 1, "lenders": {}} | products
        self._makers: dict[str, Run] = {}
        """The steps that another run makes for this one."""

    def __getitem__(self, name: str) -> Any:
        if name in self._products:
            return self._products[name]
        if not STEPS[name].is_wanted(self.settings):
            return []
        return self._makers[name][name] if name in self._makers else self.make(name)

    def make(self, name: str) -> Any:
        """Run one step, whether or not the settings want it, and return its product."""
        step = STEPS[name]
        inputs = [
            self.warnings_up_to(name) if source == "warnings" else self[source]
            for source in step.inputs
        ]
        function = resolve_name(f"hlt.{step.function}")
        with collect_warnings() as self._warnings[name]:
            product = function(self) if step.reruns else function(*inputs, self.settings)
        if step.gives_results:
            notices = self.warnings_up_to(name)
            product = [
                replace(result, warnings=warnings_for(result, product, notices))
                for result in product
            ]
        self._products[name] = product
        return product

    def but(self, **changes: Any) -> "Run":
        """Return the same run under other settings. It shares every step that they leave alone.

        The values are as parsed settings hold them, and are not checked again.
        """
        changed = {key for key, value in changes.items() if value != getattr(self.settings, key)}
        shared = [name for name in STEPS if not list_keys(name) & changed]
        return self._branch(self.settings.model_copy(update=changes), shared, {})

    def given(self, **products: Any) -> "Run":
        """Return the same run with these products. What follows from them is made again."""
        shared = [name for name in STEPS if products.keys().isdisjoint(list_lineage(name))]
        return self._branch(self.settings, shared, products)

    def _branch(self, settings: Any, shared: list[str], products: dict[str, Any]) -> "Run":
        """Start another run, for which this one makes the `shared` steps that it wants itself."""
        kept = {name: self[name] for name in ("reader", "threads", "lenders")}
        run = Run(settings, **kept, **products)
        run._makers = {name: self for name in shared if STEPS[name].is_wanted(self.settings)}
        return run

    def warnings_of(self, name: str) -> Sequence[Notice]:
        """Return what one step has warned of, if it has run."""
        if name in self._makers and name not in self._warnings:
            return self._makers[name].warnings_of(name)
        return self._warnings.get(name, [])

    def warnings_up_to(self, name: str) -> list[Notice]:
        """Return what this step and the steps before it have warned of."""
        steps = list_lineage(name)
        return distinct_notices(notice for step in steps for notice in self.warnings_of(step))


def warnings_for(
    result: object, results: Sequence[object], notices: Sequence[Notice]
) -> list[Notice]:
    """Return the warnings about this result, and those about none of `results` at all, such as
    another recipe's refusal."""
    kept = (
        notice
        for notice in notices
        if notice.concerns(result) or not any(map(notice.concerns, results))
    )
    return list(dict.fromkeys(kept))
