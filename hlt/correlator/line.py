"""A Green's function at a temperature: its points, and what a state at ω adds to each.

    fermion   G(τ) = ±∫ dω ρ(ω)·e^(−τω)/(1 + e^(−βω))      G(iω_n) = ±∫ dω ρ(ω)/(iω_n − ω)
    boson     G(τ) = ±∫ dω ρ(ω)·ω·e^(−τω)/(1 − e^(−βω))    G(iω_n) = ±∫ dω ρ(ω)·ω/(iω_n − ω)

ρ ≥ 0 is the spectral function A(ω) of a fermion, and A(ω)/ω of a boson.
"""

import math
from dataclasses import dataclass

import numpy as np

from hlt.arrays import Floats
from hlt.config.settings import PrepareSettings
from hlt.errors import HltError
from hlt.inverse.line import PanelSeries
from hlt.reading.raw import Axis, Raw

_HIGHEST = 2.0**14
"""No state is sought beyond this βω."""
_WIDEST_GAP = 1 / 8
"""The points must come this near to both τ = 0 and τ = β, as a share of β."""
_ROUNDED = 1e-3
"""β and the frequencies may be off by this share, as when a file has few digits."""


@dataclass(frozen=True)
class Points:
    """The columns of the data are at these τ, or at these Matsubara frequencies.

    Data at frequencies have a column for each real part, and then one for each imaginary part.
    """

    boundary: str
    beta: float
    places: Floats
    is_matsubara: bool

    def kernel(self, energies: Floats) -> Floats:
        """Return what a state of weight 1 adds, with a row for each point and a column for each ω.

        At frequencies it is the Fourier transform of that in τ, which is 1/(ω − iω_n) for a
        fermion. ω must not be exactly 0 for a boson.
        """
        places, sizes, is_fermion = self.places[:, None], np.abs(energies), self.is_fermion
        if self.is_matsubara:
            values = (1 if is_fermion else energies) / (energies - 1j * places)
            return np.vstack([values.real, values.imag])
        decays = np.exp(-np.where(energies > 0, places, self.beta - places) * sizes)
        if is_fermion:
            return decays / (1 + np.exp(-self.beta * sizes))
        return decays * (sizes / -np.expm1(-self.beta * sizes))

    @property
    def is_fermion(self) -> bool:
        return self.boundary == "fermion"

    @property
    def positive_sum(self) -> Floats:
        """Return the factors of a sum of the points to which every state adds.

        In τ that is the first and the last point. For a fermion with both ends, it is the sum rule
        G(0) + G(β) = ∫ρ. At frequencies it is the part of their Fourier sum that has one sign.
        """
        count = len(self.places)
        if self.is_matsubara:
            return np.repeat([0, 2] if self.is_fermion else [2, 0], count) / self.beta
        return np.r_[1.0, np.zeros(count - 2), 1.0]

    @property
    def highest_energy(self) -> float:
        """Return the |ω| beyond which the points cannot tell one state from another."""
        if self.is_matsubara:
            return min(32 * float(self.places[-1]), _HIGHEST / self.beta)
        first, second, *_, next_to_last, last = self.places.tolist()
        gap = max(first, self.beta - last, (second - first) / 2, (last - next_to_last) / 2)
        return min(8 / gap, _HIGHEST / self.beta)

    @property
    def edges(self) -> Floats:
        """Return edges of panels that double in width from |βω| ≤ 1 to twice the highest energy."""
        top = 2 * self.highest_energy
        edges = top / 2.0 ** np.arange(math.ceil(math.log2(top * self.beta)) + 1)
        return np.r_[-edges, 0, edges[::-1]]


@dataclass(frozen=True)
class Line:
    """This says how the slices of a correlator on the whole line were made from its points."""

    points: Points
    projection: Floats
    """Each row has the factors that take the points to one mode."""
    functions: PanelSeries
    """A state at ω adds these functions to the modes."""
    e_max: float
    """The data need no weight beyond this |ω|, with room to spare."""
    mean: Floats
    error: Floats
    """The points have this mean and this error, which a figure shows."""

    @property
    def default_width(self) -> float:
        """Return σ = 8/β, or more for a wide spectrum, since resolution falls with |ω|."""
        return max(8 / self.points.beta, self.e_max / 24)


def find_points(raw: Raw, settings: PrepareSettings) -> Points:
    """Return the points that the file and the settings give, or raise an error if they conflict."""
    axis, count, boundary = raw.axis or Axis(), raw.values.shape[1], settings.boundary
    if axis.boundary not in (None, boundary):
        raise HltError(
            f"As the file was read, it holds a {axis.boundary}. Set that as `boundary`. Or, if it "
            "is text with τ and a complex G, name its `columns`, as in [tau, value, im, error]."
        )
    if axis.places is not None and (settings.tau or settings.time_extent):
        raise HltError("The file gives its own points, so remove `tau` and `time_extent`.")
    if settings.matsubara and axis.boundary and not axis.is_matsubara:
        raise HltError("The file gives its points in τ, so remove `matsubara`.")
    beta = settings.beta or axis.beta or settings.time_extent
    if not beta:
        raise HltError(f"`boundary: {boundary}` needs `beta`, the inverse temperature.")
    if axis.beta and not math.isclose(beta, axis.beta, rel_tol=_ROUNDED):
        raise HltError(f"`beta` is {beta:g}, but the file has β = {axis.beta:g}. Remove `beta`.")
    is_matsubara = axis.is_matsubara or settings.matsubara
    frequencies = (2 * np.arange(count) + (boundary == "fermion")) * math.pi / beta
    places = axis.places
    if places is None:
        places = frequencies if is_matsubara else _place_columns(raw, settings, beta)
    if len(places) != count:
        raise HltError(f"There are {len(places)} points for {count} columns. Check `tau`, `index`.")
    if count < 5 or (np.diff(places) <= 0).any():
        raise HltError("A Green's function needs at least 5 points, in rising order.")
    if is_matsubara:
        return Points(boundary, beta, _check_frequencies(places, frequencies[0], beta), True)
    return Points(boundary, beta, _check_times(places, beta), False)


def _place_columns(raw: Raw, settings: PrepareSettings, beta: float) -> Floats:
    """Return the τ of each column, for a file that does not give them."""
    if settings.tau:
        return np.array(settings.tau)
    first, count = raw.first_time or 0, raw.values.shape[1]
    if not settings.time_extent and (first or count == beta):
        raise HltError(
            f"The {count} columns may not run from τ = 0 to β = {beta:g} with both ends. Give "
            "`time_extent`, the number of steps in β, or the list `tau`."
        )
    return (first + np.arange(count)) * beta / (settings.time_extent or max(count - 1, 1))


def _check_times(places: Floats, beta: float) -> Floats:
    """Return τ without the rounding of a file, or raise an error unless they span 0…β."""
    step = beta / max(round(beta * (len(places) - 1) / np.ptp(places)), 1)
    even = (round(places[0] / step) + np.arange(len(places))) * step
    places = even if np.abs(places - even).max() < 0.02 * step else places
    gaps = places[0] / beta, 1 - places[-1] / beta
    if min(gaps) < -1e-5 or max(gaps) > _WIDEST_GAP:
        raise HltError(
            f"τ runs from {places[0]:g} to {places[-1]:g}, but must span 0 to β = {beta:g}, in the "
            "same units. Check `beta`. If the data were folded about β/2, give both halves."
        )
    return np.clip(places, 0, beta)


def _check_frequencies(places: Floats, lowest: float, beta: float) -> Floats:
    """Return the frequencies without rounding, if they are ω_n = lowest + 2πn/β from n = 0 on."""
    step = 2 * math.pi / beta
    exact = lowest + step * np.round((places - lowest) / step)
    if exact[0] != lowest or (np.abs(places - exact) > _ROUNDED * (exact + step)).any():
        raise HltError(
            f"The frequencies start {places[0]:g}, {places[1]:g}, but this `boundary` and `beta` "
            f"have {lowest:g}, {lowest + step:g}. Check both."
        )
    return exact
