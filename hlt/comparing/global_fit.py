"""Fit the results of many ensembles at once, in variables x that may have errors themselves.

    y_n = limit + Σ_j c_j·[T_j(x_n) − T_j(x⋆)]

χ² is minimised over the coefficients and over the true x, under the joint covariance of y and x.
That is a fit with the measured x as priors. See "The limits" in docs/internals.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hlt.arrays import TINY, Flags, Floats, Integers
from hlt.comparing.averaging import Average, Fit, Model, build_covariance, fit_model
from hlt.fitting.terms import Term, build_design, select_points
from hlt.formula import Dual
from hlt.results.budget import size_of
from hlt.results.parameters import add_parameter_errors, repeat_number
from hlt.results.propagation import propagate
from hlt.results.record import Result

ALIKE = 0.9
"""The errors of reconstruction on two lattices have this correlation. They see nearly the same
spectrum through nearly the same window, and so miss it in the same way."""
_MOST_STEPS, _SETTLED = 8, 0.003
"""The fit is linearised in x again until the limit moves by less than this share of its error."""
_FARTHEST_X = 5.0
"""A fit may move a variable by at most this many errors, so that its terms keep their values."""


class Selection(NamedTuple):
    """A selection is one model: the terms that it has, and the points that it fits."""

    terms: Flags
    points: Flags
    priors: Floats | None = None
    """Each coefficient has a prior of this width, as energies × terms. Infinity leaves it free."""


@dataclass(frozen=True)
class GlobalFit:
    """These are the points of a fit at one width, with all the terms that its models may have."""

    results: Sequence[Result]
    variables: Mapping[str, Sequence[Result]]
    """Each variable has a number with its errors for each of the results."""
    at: Mapping[str, Result]
    """The limit is the fit's value where the variables have these values."""
    groups: Integers
    """Each result's regularisation has this position."""
    terms: Sequence[Term]

    @cached_property
    def values(self) -> Floats:
        """Return y as energies × points."""
        return np.stack([result.rho for result in self.results], axis=-1)

    @cached_property
    def places(self) -> dict[str, Floats]:
        """Return the measured x of each variable."""
        return {name: np.array([x.rho[0] for x in xs]) for name, xs in self.variables.items()}

    @cached_property
    def point(self) -> dict[str, float]:
        """Return x⋆."""
        return {name: float(number.rho[0]) for name, number in self.at.items()}

    @cached_property
    def design(self) -> Floats:
        """Return the design matrix at the measured x, as points × (1 + terms)."""
        return build_design(self.terms, self.places, self.point, self.groups)

    @cached_property
    def _uncertain(self) -> list[str]:
        """Return the names of the variables that have errors."""
        return [name for name, xs in self.variables.items() if any(x.total.any() for x in xs)]

    @cached_property
    def covariance(self) -> Floats:
        """Return the joint covariance of y and the uncertain x, with `ALIKE` reconstructions.

        Its shape is energies × variables × points × variables × points, with y as variable 0.
        """
        (energies, count), size = self.values.shape, 1 + len(self._uncertain)
        numbers = [repeat_number(x, energies) for n in self._uncertain for x in self.variables[n]]
        results = [*self.results, *numbers]
        sizes = np.zeros((energies, len(results)))
        sizes[:, :count] = np.transpose(
            [size_of(result.errors.systematic, "reconstruction") for result in self.results]
        )
        rest = build_covariance(results, omit=["reconstruction"], points=count)
        together = rest + sizes[..., None] * sizes[:, None]
        joint = ALIKE * together + (1 - ALIKE) * build_covariance(results, points=count)
        return joint.reshape(energies, size, count, size, count)

    def fit(self, selection: Selection) -> Fit:
        """Fit one model at all energies, by steps of Gauss and Newton in the true x.

        About a guess x′, the residuals are y − D·(x − x′) − model(x′), where D = ∂model/∂x. Their
        covariance is that of y − D·x. The next guess is x, less its regression on them.
        """
        is_used, priors = np.r_[True, selection.terms], selection.priors
        priors = None if priors is None else np.c_[np.full(len(priors), np.inf), priors]
        model = Model(self.design * is_used, selection.points, priors)
        fit = fit_model(model, self.values, self.covariance[:, 0, :, 0])
        if not self._uncertain:
            return fit
        measured = np.array([self.places[name] for name in self._uncertain])
        reach = _FARTHEST_X * np.array(
            [[x.total[0] for x in self.variables[n]] for n in self._uncertain]
        )
        guess = np.broadcast_to(measured, (len(self.values), *measured.shape))
        for step in range(_MOST_STEPS):
            design, slopes = self._linearise(guess, fit.parameters, selection.terms)
            mixing = np.concatenate([np.ones_like(slopes[:, :1]), -slopes], axis=1)
            with_residuals = np.einsum("eknlm,elm->eknm", self.covariance, mixing)
            covariance = np.einsum("ekn,eknm->enm", mixing, with_residuals)
            values = self.values - (slopes * (measured - guess)).sum(axis=1)
            before, fit = fit, fit_model(model._replace(design=design), values, covariance)
            change = (fit.parameters - before.parameters)[:, 0] ** 2
            if step and not (change > _SETTLED**2 * fit.covariance[:, 0, 0]).any():
                break
            pull = np.einsum("eknm,em->ekn", with_residuals[:, 1:], fit.weighted_residuals)
            guess = measured - np.clip(np.nan_to_num(pull), -reach, reach)
        return fit._replace(by_variables=-slopes * fit.solution[:, :1])

    def _linearise(
        self, guess: Floats, parameters: Floats, is_used: Flags
    ) -> tuple[Floats, Floats]:
        """Return the design matrix at these x, and ∂model/∂x, as energies × variables × points."""
        variables = self.places | dict(zip(self._uncertain, guess.swapaxes(0, 1), strict=True))
        design = np.zeros((*self.values.shape, 1 + len(self.terms)))
        design[..., 0], slopes = 1, np.zeros(guess.shape)
        for j in np.flatnonzero(is_used).tolist():
            term, coefficient = self.terms[j], np.nan_to_num(parameters[:, [1 + j]])
            value, applies = term.evaluate(variables), select_points(term, self.groups)
            design[..., 1 + j] = applies * (value.value - self._at_point[j].value)
            for k, name in enumerate(self._uncertain):
                slopes[:, k] += applies * coefficient * value.slopes.get(name, 0)
        return np.nan_to_num(design), np.nan_to_num(slopes)

    @cached_property
    def _at_point(self) -> list[Dual]:
        """Return each term at x⋆, with its derivatives."""
        return [term.evaluate(self.point) for term in self.terms]

    def take_limit(self, fits: Sequence[Fit], mean: Average, source: str) -> Result:
        """Return the averaged limit, with the errors of y, x and x⋆, and its spread as `source`."""
        limit = propagate(
            lambda *_: mean.parameters[:, 0], *self.results, slopes=mean.weights, alike=ALIKE
        )
        numbers = [x for name in self._uncertain for x in self.variables[name]]
        slopes = np.zeros((len(self.values), len(numbers)))
        for chance, fit in zip(mean.chances, fits, strict=True):
            if fit.by_variables is not None:
                slopes += chance[:, None] * fit.by_variables.reshape(slopes.shape)
        for name, number in self.at.items():
            if number.total.any():
                by_term = [term.slopes.get(name, 0.0) for term in self._at_point]
                numbers, slopes = (
                    [*numbers, number],
                    np.c_[slopes, mean.parameters[:, 1:] @ by_term],
                )
        return add_parameter_errors(limit, numbers, slopes).adding_sources(
            {source: mean.spread[None]}
        )

    def explain_fault(self, selection: Selection) -> str:
        """Return why a model cannot be fitted or judged, or "" if it can."""
        terms = [term for term, is_used in zip(self.terms, selection.terms, strict=True) if is_used]
        design = self.design[np.ix_(selection.points, np.r_[False, selection.terms])]
        if len(design) < len(terms) + 2:
            return (
                f"a constant and {len(terms)} terms need {len(terms) + 2} ensembles, so that the "
                f"fit can be judged, but there are {len(design)}"
            )
        spread, noise = (
            design - design.mean(axis=0),
            self._term_errors[np.ix_(selection.points, selection.terms)],
        )
        sizes = np.linalg.norm(spread, axis=0)
        floor = 2 * np.linalg.norm(noise, axis=0) + 1e-9 * np.linalg.norm(design, axis=0)
        for term in (term for term, varies in zip(terms, sizes > floor, strict=True) if not varies):
            return f"`{term.text}` does not differ between the ensembles, beyond its errors"
        if (
            terms
            and (svd := np.linalg.svd(spread / (sizes + TINY), full_matrices=False))[1][-1] < 1e-7
        ):
            alike = (
                f"`{t.text}`"
                for t, share in zip(terms, svd[2][-1], strict=True)
                if abs(share) > 0.05
            )
            return f"these ensembles cannot tell {' and '.join(dict.fromkeys(alike))} apart"
        return ""

    @cached_property
    def _term_errors(self) -> Floats:
        """Return each term's error at each point, from those of its variables alone."""
        errors = {name: np.array([x.total[0] for x in xs]) for name, xs in self.variables.items()}
        table = np.zeros((len(self.groups), len(self.terms)))
        for j, term in enumerate(self.terms):
            for name, slope in term.evaluate(self.places).slopes.items():
                table[:, j] = np.hypot(
                    table[:, j], select_points(term, self.groups) * slope * errors[str(name)]
                )
        return table
