"""The settings under `data` name a file, a download or a model."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from hlt import limits
from hlt.config.fields import (
    Index,
    Integer,
    Number,
    Section,
    Text,
    Width,
    at_most,
    choice,
    require_distinct,
    show,
    tag_count,
    to_integer,
    to_list,
    to_number,
)
from hlt.config.per_row import ColumnNames, split_names

FORMATS = (
    "rows", "long", "gvar", "hirep", "milc", "chroma", "pyerrors", "hdf5", "npy", "npz", "acflow",
    "alf", "triqs", "jld2",
)  # fmt: skip
_FORMAT_SYNONYMS = {
    "text": "rows",
    "csv": "rows",
    "lsdensities": "long",
    "hadrons": "hdf5",
    "hadspec": "chroma",
}
MEAN = "mean"
MODELS = ("toy", "toy-negative", "peaks", "free-scalar")


def _parse_axis(value: Any) -> int | str:
    """Return one entry of `index`: a position, a range such as '1:', or 'mean'."""
    if isinstance(value, str) and re.fullmatch(r"(-?\d+)?:(-?\d+)?(:[1-9]\d*)?", value.strip()):
        return value.strip()
    if isinstance(value, str) and value.strip().lower() == MEAN:
        return MEAN
    try:
        return to_integer(value)
    except ValueError:
        raise ValueError(
            f'{show(value)} should be a position, ":", "start:stop[:step]" or mean.'
        ) from None


def _parse_selection(value: Any) -> Any:
    """Return `select` as text. A mapping of attributes becomes words of the form key=value."""

    def join_with_commas(attribute: Any) -> str:
        return ",".join(
            map(str, attribute if isinstance(attribute, list | tuple) else str(attribute).split())
        )

    if isinstance(value, dict):
        return " ".join(f"{key}={join_with_commas(attribute)}" for key, attribute in value.items())
    return value


def _parse_column(value: Any) -> int | str:
    """Return `column` as a heading, or as a position that counts from 1."""
    is_name = isinstance(value, str) and not re.fullmatch(r"[-+\d.]+", value.strip())
    if not is_name and to_integer(value) < 2:
        raise ValueError("columns count from 1, and the first holds t or the configuration.")
    return value.strip() if is_name else to_integer(value)


_Entry = Annotated[Text, BeforeValidator(_parse_selection)]
_Entries = Annotated[
    list[_Entry], Field(min_length=1, max_length=limits.TERMS), AfterValidator(require_distinct)
]


Operators = Annotated[
    list[Text], at_most(limits.OPERATORS), BeforeValidator(split_names), Field(min_length=2)
]


def _resolve_format_synonym(value: Any) -> Any:
    return _FORMAT_SYNONYMS.get(value.lower(), value) if isinstance(value, str) else value


class FileSource(Section):
    path: Annotated[list[Text], BeforeValidator(to_list)] = []
    """A file, or a glob with one file per configuration, relative to the config. A list gives
    one replica each."""
    url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    """Download the file from here instead. It needs `sha256`."""
    sha256: (
        Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$"), AfterValidator(str.lower)] | None
    ) = None
    """The file's SHA-256. Any other content is refused."""
    format: Annotated[str, choice(FORMATS), BeforeValidator(_resolve_format_synonym)] | None = None
    """`rows`, `long`, `gvar`, `hirep`, `milc`, `chroma`, `pyerrors`, `hdf5`, `npy`, `npz`,
    `acflow`, `alf`, `triqs` or `jld2`. By default the content decides."""
    select: (
        Annotated[
            Annotated[_Entry, Tag("<one>")] | Annotated[_Entries, Tag("<several>")],
            Discriminator(tag_count),
        ]
        | None
    ) = None
    """The tag, dataset or channel, or attributes as in `{gamma_snk: Gamma5, gamma_src: Gamma5}`.
    A list is averaged. `{cfg}` and `{source}` stand for numbers in the paths of datasets."""
    operators: Operators | None = None
    """The operators of a matrix have these names. They replace `{i}` and `{j}` in `select` or
    `path`, or else name the two equal axes of an array."""
    index: (
        Annotated[
            list[Annotated[int | str, BeforeValidator(_parse_axis)]], BeforeValidator(to_list)
        ]
        | None
    ) = None
    """One entry for each axis, as in `[":", ":", 0, 0]`, or for the further axes alone. `mean`
    averages over an axis."""
    column: Annotated[int | str, BeforeValidator(_parse_column)] | None = None
    """Read this column from `long` text that has many: by its number, counted from 1, or its
    heading."""
    columns: ColumnNames | None = None
    """A name for each column of `long` text, in place of its headings, as in
    `[px, t, value, error%]`."""
    may_differ: ColumnNames | None = None
    """These attributes of a dataset may differ between the files of a glob."""
    transpose: bool | None = None
    """Whether time is the first axis. By default the data decide."""
    config_column: bool | None = None
    """Whether the first column holds configuration numbers. By default the data
    decide."""
    part: Annotated[str, choice(("real", "imaginary"))] | None = None
    """The part of complex data to analyse. By default the real one, with a warning if the other
    is large."""
    covariance: Text | None = None
    """A file with the covariance of the mean. `path` then holds the mean."""
    exact: bool = False
    """The file holds one correlator without noise, in decimal. Every digit is kept."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"path": value}

    @property
    def files(self) -> Sequence["FileSource"]:
        """Return the sources that read files, which here is just this one."""
        return [self]

    @property
    def entry(self) -> str | None:
        """Return what `select` names, or the first of a list. Readers take one at a time."""
        return self.select[0] if isinstance(self.select, list) else self.select

    @property
    def _placeholders(self) -> set[str]:
        """Return those of `{i}` and `{j}` that occur in `path` or `select`."""
        texts = [*self.path, *to_list(self.select or [])]
        return {
            placeholder for placeholder in ("{i}", "{j}") for text in texts if placeholder in text
        }

    @property
    def has_pattern(self) -> bool:
        """Return whether `{i}` and `{j}` give each entry of a matrix a separate name."""
        return bool(self.operators and self._placeholders)

    def fill_in(self, names: dict[str, str]) -> Self:
        """Return the source of one entry of a matrix, with these names for `{i}` and `{j}`."""

        def fill(text: str) -> str:
            return re.sub(r"\{[ij]\}", lambda hole: names.get(hole[0], hole[0]), text)

        select = self.select
        select = list(map(fill, select)) if isinstance(select, list) else select and fill(select)
        update = {"path": list(map(fill, self.path)), "select": select}
        return self.model_copy(update=update | {"operators": None, "sha256": None})

    @model_validator(mode="after")
    def _check_matrix_keys(self) -> Self:
        if not self.operators:
            if all(hole in str(self.select) for hole in ("{i}", "{j}")):
                raise ValueError("`{i}` and `{j}` need the list of `operators`.")
            return self
        if len(set(self.operators)) < len(self.operators):
            raise ValueError("an operator is given twice.")
        if len(self._placeholders) == 1:
            raise ValueError("the pattern of a matrix needs both `{i}` and `{j}`.")
        if self.exact or self.covariance:
            raise ValueError("a matrix needs measurements, so it takes no `exact` or `covariance`.")
        return self

    @model_validator(mode="after")
    def _check_compatible_keys(self) -> Self:
        if bool(self.path) == bool(self.url):
            raise ValueError("give one of `path`, `url`, `sum`, `formula` and `model`.")
        if self.url and not self.sha256:
            raise ValueError("`url` needs `sha256`, so that the download can be checked.")
        if (self.exact or self.covariance) and len(self.path) > 1:
            raise ValueError("`exact` and `covariance` go with a single file.")
        if self.covariance and (isinstance(self.select, list) or MEAN in (self.index or ())):
            raise ValueError("an average needs measurements, and not a mean with its `covariance`.")
        if (self.column or self.columns) and self.format not in (None, "long", "acflow"):
            raise ValueError("`column` and `columns` are for `format: long`.")
        others = self.covariance, self.index, self.select, self.config_column, self.column
        if self.exact and (any(others) or self.columns):
            raise ValueError("`exact` takes a file of one correlator, and no other key.")
        return self


def _parse_spatial_extent(value: Any) -> int | str:
    if value == math.inf or str(value).lower() in ("inf", ".inf", "infinite", "infinity"):
        return "inf"
    if not 2 <= to_integer(value) <= limits.MODEL_EXTENT:
        raise ValueError(f"it must be from 2 to {limits.MODEL_EXTENT}, or inf.")
    return to_integer(value)


def _parse_peak(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2 or to_number(value[0]) <= 0:
        raise ValueError(f"{show(value)} should be [energy, weight], with an energy above 0.")
    return to_number(value[0]), to_number(value[1])


class ModelSource(Section):
    model: Annotated[str, choice(MODELS)]
    """`toy` (the paper's three scalars), `toy-negative` (with its negative bound state), `peaks` or
    `free-scalar`."""
    L: Annotated[int | str, BeforeValidator(_parse_spatial_extent)] | None = None
    """The spatial extent of the lattice, up to 128. A toy model also takes `inf`."""
    mass: Width | None = None
    """The `free-scalar` has this mass, in lattice units or MeV."""
    regularisation: Annotated[str, choice(("plain", "cosh"))] | None = None
    """The `free-scalar` is `plain`, or `cosh`, which has the same limit and larger artefacts."""
    cutoff: Annotated[Number, Field(gt=0.2, le=2)] = 1.25
    """The highest energy of a toy model."""
    peaks: list[Annotated[tuple[float, float], BeforeValidator(_parse_peak)]] = []
    """`[[energy, weight], …]` for `peaks`. Weights take either sign."""
    partners: list[Annotated[tuple[float, float], BeforeValidator(_parse_peak)]] = []
    """Further peaks, which enter with the sign (−1)^t, as those of staggered quarks do."""
    noise: Annotated[Number, Field(ge=0, le=1e3)] = 0.0
    """The relative noise of one measurement at t = 0. With 0 the data are exact."""
    growth: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    """The relative noise grows as exp(growth·t)."""
    correlation: Annotated[Number, Field(ge=0, le=1e3)] = 0.0
    """The noise on slices t and r has the correlation exp(−abs(t − r)/correlation)."""
    measurements: Annotated[Integer, Field(ge=2, le=limits.MEASUREMENTS)] = 156
    """How many noisy measurements to draw."""
    seed: Index | None = None
    """The seed of the noise. By default it comes from the ensemble's name."""
    stand_in: bool = False
    """Label the results "synthetic stand-in" in place of "synthetic"."""

    @property
    def files(self) -> Sequence[FileSource]:
        return []

    @model_validator(mode="after")
    def _check_keys_of_model(self) -> Self:
        if self.model == "peaks" and (not self.peaks or self.L is not None):
            raise ValueError("`model: peaks` takes `peaks: [[energy, weight], …]`, and no `L`.")
        if self.model == "free-scalar" and (
            not self.mass or "m0" in str(self.mass) or self.L == "inf"
        ):
            raise ValueError(
                "`free-scalar` takes a `mass` in lattice units or MeV, and a finite `L`."
            )
        if self.model != "free-scalar" and (self.mass or self.regularisation):
            raise ValueError("`mass` and `regularisation` belong to `model: free-scalar`.")
        if self.model != "peaks" and (self.peaks or self.partners or self.L is None):
            raise ValueError(f"`model: {self.model}` takes `L`, as in 24 or inf, and no `peaks`.")
        return self
