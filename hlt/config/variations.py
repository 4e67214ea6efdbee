"""An ensemble's settings under one of its `variations`."""

from typing import Any, TypeVar

from hlt.config.fields import show
from hlt.config.merging import merge
from hlt.config.settings import AnalysisSettings
from hlt.errors import HltError, within

Settings = TypeVar("Settings", bound=AnalysisSettings)
_REPLACED_WITH = {
    "lattice_spacing": ("lattice_spacing_error",),
    "factor": ("factor_error", "factor_parts"),
}
_WITHOUT_EFFECT = (
    "variations", "variations_in_budget", "stated_errors", "bounds", "closure", "resolution",
    "levels", "integrals", "figures", "title", "style", "journal",
)  # fmt: skip


def varied(settings: Settings, name: str) -> Settings:
    changes = {key.rstrip("_"): value for key, value in settings.variations[name].items()}
    with within(f"variation {show(name)}"):
        if idle := [key for key in changes if key in _WITHOUT_EFFECT]:
            raise HltError(f"`{idle[0]}` does not change the density.")
        if "lattice_spacing" in changes and name in settings.budgeted:
            raise HltError(
                "Another `lattice_spacing` changes the units too, so its shift cannot enter the "
                "budget. State the change as the spacing's error, as in `0.100(2) fm`."
            )
        dropped = {
            *(key for key in _WITHOUT_EFFECT if key != "integrals"),
            *(own for key in changes for own in _REPLACED_WITH.get(key, ())),
        }
        plain: dict[str, Any] = settings.model_dump(
            exclude_none=True, exclude=dropped, warnings=False
        )
        return type(settings).parse(merge(plain, changes))
