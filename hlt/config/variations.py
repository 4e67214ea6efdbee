"""An ensemble's settings under one of its `variations`."""

from typing import Any, TypeVar

from hlt.config.fields import show
from hlt.config.merging import merge
from hlt.config.settings import AnalysisSettings
from hlt.errors import HltError, within

Settings = TypeVar("Settings", bound=AnalysisSettings)
_REPLACED_WITH = {
    "lattice_spacing": (
        "lattice_spacing_error",
        "lattice_spacing_shared_error",
        "lattice_spacing_rounding",
    ),
    "factor": ("factor_error", "factor_parts"),
}
_WITHOUT_EFFECT = (
    "variations", "variations_in_budget", "stated_errors", "bounds", "closure", "resolution",
    "levels", "integrals", "figures", "title", "style", "journal", "parameters", "corrections",
)  # fmt: skip
_QUANTITY = ("energies", "sigma", "kernel", "weight", "quantity")
"""The settings that say which quantity is computed, and not how."""


def apply_variation(settings: Settings, name: str) -> Settings:
    """Return the settings with the changes of one variation, or refuse it."""
    changes = {key.rstrip("_"): value for key, value in settings.variations[name].items()}
    with within(f"variation {show(name)}"):
        if idle := [key for key in changes if key in _WITHOUT_EFFECT]:
            raise HltError(f"`{idle[0]}` does not change the density.")
        if "blinding" in changes:
            raise HltError("Another `blinding` would give the factor away.")
        dropped = {
            *(key for key in _WITHOUT_EFFECT if key not in ("integrals", "levels")),
            *(companion for key in changes for companion in _REPLACED_WITH.get(key, ())),
        }
        plain: dict[str, Any] = settings.model_dump(
            exclude_none=True, exclude=dropped, warnings=False
        )
        varied = type(settings).parse(merge(plain, changes))
        if name in settings.budgeted:
            _require_same_quantity(settings, varied)
        return varied


def _require_same_quantity(plain: AnalysisSettings, varied: AnalysisSettings) -> None:
    """Refuse to count the difference between two quantities as an error of one of them."""
    if plain.lattice_spacing != varied.lattice_spacing:
        raise HltError(
            "Another `lattice_spacing` changes the units too, so its shift cannot enter the "
            "budget. State the change as the spacing's error, as in `0.100(2) fm`."
        )
    if changed := [key for key in _QUANTITY if getattr(plain, key) != getattr(varied, key)]:
        raise HltError(
            f"It changes `{changed[0]}`, and so gives another quantity. The difference between "
            "two quantities is no error of either: list only the other variations in "
            "`variations_in_budget`."
        )
