"""The largest inputs that the package accepts. docs/sizes.md says what each of them counts."""

from hlt.errors import HltError

# The data
SLICES = 1024
POINTS = 40_001
MEASUREMENTS = 1_000_000
VALUES = 250_000_000
OPERATORS = 32
AVERAGED = 100_000
UNPACKED_BYTES = 4 * 2**30
JSON_BYTES = 512 * 2**20
LINE_CHARACTERS = 4 * 2**20
PADDING_LINES = 10**6
PADDING_CHARACTERS = 64 * 2**20

# The config
CONFIG_BYTES = 16 * 2**20
CONFIG_VALUES = 1_200_000
NAME_CHARACTERS = 80
TEXT_CHARACTERS = 4096
ENSEMBLES = 10_000

# An ensemble
TERMS = 1000
FORMULA_WORDS = 200
MODEL_EXTENT = 128
ENERGIES = 2000
WIDTHS = 50
SAMPLES = 100_000
RESULT_VALUES = 100_000_000
QUADRATURE_NODES = 40_000
VARIATIONS = 50
INTEGRALS = 50
LEVELS = 32
CLOSURE_SPECTRA = 10_000
STUDY_POINTS = 100
JOURNAL_ENERGIES = 12

# A comparison
MEMBERS = 100
SUMMED_MEMBERS = 200
OVERLAID_MEMBERS = 12
REGULARISATIONS = 4
POWERS = 6
FIT_TERMS = 32
MODELS = 2000
FIT_VALUES = 100_000_000

_SHARED_OUT = ("energies", "energies.points", "sigma", "variations", "integrals")
"""These keys ask for separate results, so several ensembles on the same data can share them out."""


def advise(key: str) -> str:
    """Return what to do about a setting that is past its limit, without a full stop."""
    if key in _SHARED_OUT:
        return "Ask for fewer, or share them out among several `channels`"
    return "Bring it down to the limit"


def check_slices(slices: int, where: str, most: int = SLICES) -> None:
    """Raise `HltError` if a correlator has more than `most` slices."""
    if slices > most:
        raise HltError(
            f"{where} has {slices} time slices; the limit is {SLICES}, or {POINTS:,} points for "
            "`boundary: fermion` or `boson`. If each column is a measurement, set `transpose: "
            "true` under `data`."
        )


def check_shape(measurements: int, slices: int, where: str, most: int = SLICES) -> None:
    """Raise `HltError` if a correlator has over `most` slices, or too many rows or values."""
    check_slices(slices, where, most)
    if measurements > MEASUREMENTS or measurements * slices > VALUES:
        raise HltError(
            f"{where} is past the limit of {MEASUREMENTS:,} measurements or {VALUES:,} values. "
            "Average neighbouring measurements first."
        )


def check_matrix(measurements: int, slices: int, operators: int, where: str) -> None:
    """Raise `HltError` if a correlator matrix has too many operators, slices or values."""
    if operators > OPERATORS:
        raise HltError(f"{where} has {operators} operators; the limit is {OPERATORS}. Pick some.")
    check_shape(max(measurements, slices), min(measurements, slices), where)
    if measurements * slices * operators**2 > VALUES:
        raise HltError(f"{where} is past the limit of {VALUES:,} values. Pick fewer operators.")


def check_padding(lines: int, characters: int, where: str) -> None:
    """Raise `HltError` if a file has too many blank lines, comments or other text without data."""
    if lines > PADDING_LINES or characters > PADDING_CHARACTERS:
        raise HltError(
            f"{where} is past the limit of {PADDING_LINES:,} lines or {PADDING_CHARACTERS >> 20} "
            "MiB without data, such as blank lines and comments. Remove them."
        )
