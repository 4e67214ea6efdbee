"""What a method adds to its result, for the figures and tables that show how it came about."""

from dataclasses import dataclass, field
from typing import NamedTuple

from hlt.arrays import Flags, Floats, Integers, Texts


class SmearingCurves(NamedTuple):
    """The function Σ g_t·b(t, E) on a `grid` of E, with a row for each E⋆ of `energy`."""

    energy: Floats
    grid: Floats
    built: Floats
    target: Floats | None = None
    partners: Floats | None = None
    """The same function on the states of the other parity, for a staggered correlator."""


class TradeoffCurves(NamedTuple):
    """W(λ) = (1 − λ)·A + λ·B at its minimum over g, with a `curve` for each E⋆ of `energy`."""

    energy: Floats
    lambda_: Floats
    curve: Floats
    peak: Floats
    """λ⋆ and W(λ⋆), as two rows."""
    used: Floats
    """The λ in use and its W, as two rows."""


class StabilityScan(NamedTuple):
    """The distance d(g) = √(A/A₀), ρ and its error, at each E⋆ of `energy`."""

    energy: Floats
    alpha: Floats
    curve: Floats
    """The three along λ, for each of `alpha`."""
    points: Floats
    """The three at g⋆ and at g⋆⋆."""


class Likelihood(NamedTuple):
    """−ln(L/L_max) of the data, against the `variance` of the Gaussian prior."""

    variance: Floats
    curve: Floats


class PosteriorFit(NamedTuple):
    """How the spectra of a posterior fit the correlator, and a few of them."""

    fit_times: Floats
    fit_pulls: Floats
    """Three rows, in errors: the residuals, the spread of the fits, and decorrelated residuals."""
    posterior_draws: Floats
    posterior_size: Floats
    """The size of ρ near each energy, against which the prior's share of the error is judged."""


class CutScan(NamedTuple):
    """g − 2 against the last slice that is summed. Each curve is a row of values and of errors."""

    cut: Integers
    """The one of `cuts` that the result has."""
    cuts: Integers
    reconstructed: Floats
    plain_sum: Floats
    bounding_lower: Floats | None = None
    bounding_upper: Floats | None = None
    bounding: Floats | None = None
    """The middle of the two bounds. Its error includes half of their distance."""
    improved_lower: Floats | None = None
    improved_upper: Floats | None = None
    improved_bounding: Floats | None = None
    """With known states, these are the same three curves for the improved bounding method."""


class Splitting(NamedTuple):
    """The difference of two ground-state masses."""

    splitting: Floats
    """Its value and its error."""
    splitting_effective: Floats
    """Three rows: t, the difference of the effective masses, and its error."""
    splitting_window: Floats | None = None
    """The first and the last t of the fit that has the most weight."""


class ReferenceMatch(NamedTuple):
    """A table that was smeared as the result is, and how far the two differ, at each energy."""

    reference: Floats
    reference_error: Floats
    pull: Floats
    chi2: Floats
    freedom: Floats


class LimitFits(NamedTuple):
    """The fits of a limit in a or σ. The `model_` arrays run over the models, then the energies."""

    powers: Floats
    places: Floats
    """The spacing or the width of each member. Widths that vary have an axis of energies too."""
    points: Floats
    """The members' values and total errors, as members × 2 × energies."""
    model_orders: Integers
    model_cut: Floats
    """The largest of `places` that each model fits."""
    model_parameters: Floats
    model_errors: Floats
    model_chi2: Floats
    model_freedom: Integers
    model_weight: Floats
    mean_parameters: Floats
    mean_covariance: Floats
    groups: Integers | None = None
    """The position of each member's regularisation, in a continuum limit."""
    slopes: Floats | None = None
    """The averaged coefficients of a continuum limit, as energies × regularisations × powers."""
    series: Floats | None = None
    """The averaged coefficients of a limit in σ, as energies × powers."""


class PointFits(NamedTuple):
    """The fits of a `kind: fit`. Texts are UTF-8, and `model_` arrays are as in `LimitFits`."""

    variables: Texts
    positions: Floats
    """The variables' values, as members × variables."""
    point: Floats
    terms: Texts
    term_groups: Integers
    """The position of each term's regularisation, or −1 if it is shared."""
    member_groups: Integers
    members: Floats
    """The members' values and total errors, as members × 2 × energies."""
    model_terms: Flags
    model_cuts: Texts
    model_points: Integers
    model_parameters: Floats
    model_errors: Floats
    model_chi2: Floats
    model_freedom: Integers
    model_weight: Floats
    mean_parameters: Floats
    mean_covariance: Floats


@dataclass(frozen=True)
class Details:
    """The records above that a result has."""

    smearing: SmearingCurves | None = None
    tradeoff: TradeoffCurves | None = None
    stability: StabilityScan | None = None
    likelihood: Likelihood | None = None
    posterior: PosteriorFit | None = None
    cut_scan: CutScan | None = None
    splitting: Splitting | None = None
    reference: ReferenceMatch | None = None
    fits: LimitFits | None = None
    point_fits: PointFits | None = None
    variations: dict[str, Floats] = field(default_factory=dict)
    """The shift of each variation and the noise of that shift, as two rows."""
    unread: dict[str, Floats] = field(default_factory=dict)
    """Arrays of a stored result that belong to none of the records, as an earlier release's may."""

    def __or__(self, other: "Details") -> "Details":
        """Return the records of both. Where both have one, that of `other` is kept."""
        return Details(**{name: record or vars(self)[name] for name, record in vars(other).items()})
