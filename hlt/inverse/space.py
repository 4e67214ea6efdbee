"""The span of the basis under one norm and one covariance, and a kernel's projection on it.

A is the Gram matrix of the basis b(t, E). The columns of X are the coefficients of the frame, whose
functions are orthonormal (`hlt.inverse.frame`). The columns of Q are the modes, which make the
noise in that frame diagonal (`hlt.inverse.filters`).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hlt import limits
from hlt.arrays import Balls, Floats, Integers
from hlt.inverse import closed_forms, quadrature
from hlt.inverse.balls import balls, doubles, precision, product
from hlt.inverse.basis import Basis
from hlt.inverse.filters import Modes, find_modes
from hlt.inverse.fourier import Series
from hlt.inverse.frame import RIDGE, Frame, Noise, build_frame
from hlt.inverse.measure import Measure
from hlt.inverse.quadrature import Targets
from hlt.widths import is_varying, take_widths

_QUADRATURE_TOLERANCE = 2e-13
_SERIES_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Projection:
    """A projection describes the targets Δ in the frame, in a row or an entry for each centre."""

    overlaps: Balls
    """These are φ = Xᵀf, where f_t = ∫ dE e^(αE) Δ(E) b(t, E)."""
    floor: Floats
    """This is A₀ − |φ|², the part of a target that the basis cannot reach."""
    norm: Floats
    """This is A₀ = ∫ dE e^(αE) Δ(E)², the mismatch at g = 0."""
    uncertainty: Floats
    """The error of φ beyond its radii has this norm. That is a bound for a Gaussian, and otherwise
    an estimate."""


@dataclass(frozen=True)
class Space:
    """A space holds all that does not depend on the kernel, so widths and recipes can share it."""

    basis: Basis
    measure: Measure
    noise: Noise | None
    ridge: float = RIDGE
    spread_about: float | None = None
    """Backus and Gilbert's method sets this to E⋆, which weights the norm by (E − E⋆)²."""
    least_bits: int = 0
    """This least precision is set where a first attempt was too coarse. No short cut in doubles is
    then taken."""
    like: "Space | None" = None
    """This is the same space with a similar covariance, whose frame and projections are to be
    reused."""
    _projections: dict[Any, Projection] = field(default_factory=dict, init=False, repr=False)
    _tables: dict[bytes, Floats] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def frame(self) -> Frame:
        """Return orthonormal combinations of the basis, taken over from `like` if possible."""
        if self.like is not None and self.noise is not None:
            return self.like.frame.with_noise(self.noise)
        return build_frame(self._compute_gram, self.noise, self.ridge, self.least_bits)

    @cached_property
    def modes(self) -> Modes:
        """Return the eigenvectors and eigenvalues of the noise in the frame."""
        return find_modes(self.frame)

    @cached_property
    def areas(self) -> Balls:
        """Return XᵀR, the area from E = 0 on of each of the frame's functions."""
        with precision(self.frame.bits):
            return self.frame.coordinates(self.basis.areas()[None, :])[0]

    @cached_property
    def mode_coefficients(self) -> Floats:
        """Return XQ, whose columns are the coefficients g of each mode.

        These doubles are good for g·C, but not for Σ g·b, whose terms cancel.
        """
        return doubles(self.frame.transform) @ self.modes.vectors

    def transfer(self, other: "Space") -> Floats:
        """Return the matrix that takes components along the modes of `other` to these modes."""
        frame = self.frame
        with precision(max(frame.bits, other.frame.bits)):
            overlaps = doubles(product(frame.transform.T, frame.gram, other.frame.transform))
        return self.modes.vectors.T @ overlaps @ other.modes.vectors

    def _compute_gram(self) -> Balls:
        """Return the Gram matrix A of the basis, added over plain states and staggered partners."""
        plain, signs = self._compute_plain_gram(), self.basis.signs[-1]
        if not self.basis.partner_sign:
            return plain
        # The weight (E − E⋆)² alone would let a partner at E⋆ pass for free.
        flat = 0 if self.spread_about is None else closed_forms.gram(self.basis, Measure())
        return plain + (plain + flat) * np.outer(signs, signs).astype(object)

    def _compute_plain_gram(self) -> Balls:
        """Return A_tr = ∫ dE e^(αE) b(t, E) b(r, E), in closed form or else by quadrature.

        See Hansen, Lupo and Tantalo, arXiv:1903.06476, eq. (32). Backus and Gilbert's method has
        the weight (E − E⋆)² instead, as in eq. (17).
        """
        if self.spread_about is not None:
            return closed_forms.spread(self.basis, self.spread_about)
        if self.basis.is_exponential:
            return closed_forms.gram(self.basis, self.measure)
        # Twice as fine as the rule that `project` starts from, which thereby checks it.
        edges = quadrature.halve_panels(self.basis.place_edges(self.measure))
        nodes, weights = quadrature.gauss_rule(edges, quadrature.ORDER + 8)
        values = self._enclose_weighted_basis(np.outer(self.basis.directions, nodes).ravel())
        return product(values * balls(np.resize(weights, values.shape[1])), values.T)

    def _enclose_weighted_basis(self, energies: Floats) -> Balls:
        """Return e^(αE/2)·b(t, E) as balls, with a row for each slice."""
        points = balls(energies)
        values = self.basis.enclose(points)
        return values * np.exp(points * self.measure.alpha / 2) if self.measure.alpha else values

    def functions(self, energies: Floats) -> Floats:
        """Return e^(αE/2) times the frame's functions, as columns, with a row for each energy.

        The rows of a second branch follow.
        """
        key = energies.tobytes()
        if key not in self._tables:
            sides = self.basis.sides
            self._tables[key] = np.concatenate(
                [self._evaluate_functions(way * energies, signs) for way, signs in sides]
            )
        return self._tables[key]

    def _evaluate_functions(self, energies: Floats, signs: Integers) -> Floats:
        """Compute `functions`: in doubles at high energies, where nothing cancels, else in Arb."""
        transform = doubles(self.frame.transform)
        with np.errstate(all="ignore"):
            basis = (
                self.basis.values(energies).T * np.exp(self.measure.alpha * energies / 2)[:, None]
            )
            values, terms = basis * signs[:, None] @ transform, np.abs(basis) @ np.abs(transform)
            safe = terms.max(axis=1) < 4 * np.abs(values).max(axis=2).min(axis=0)
        safe &= (energies - self.measure.e0 > 2) & (energies * self.basis.times[0] < 500)
        if not safe.all():
            with precision(self.frame.bits):
                rest = self._enclose_weighted_basis(energies[~safe]).T
                copies = [rest, *(rest * partner.astype(object) for partner in signs[1:])]
                values[:, ~safe] = [doubles(self.frame.coordinates(copy)) for copy in copies]
        return np.concatenate(values)

    def project(self, targets: Targets) -> Projection:
        """Return the targets' projection on the frame, which is computed once and then kept."""
        owner, key = self.like or self, targets.key
        if key not in owner._projections:
            owner._projections[key] = owner._project(targets)
        return owner._projections[key]

    def _project(self, targets: Targets) -> Projection:
        """Project Gaussians analytically, and other kernels on panels that are halved as needed."""
        if closed_forms.apply_to(self.basis, targets.kernel):
            return self._project_gaussians(targets)
        edges = self.basis.place_edges(self.measure)
        edges = quadrature.refine_kernel_edges(edges, targets, self.basis, self.measure)
        best, error = self._project_on(edges, targets)
        while error > _QUADRATURE_TOLERANCE:
            edges = quadrature.halve_panels(edges)
            if len(edges) * quadrature.ORDER > limits.QUADRATURE_NODES:
                break
            finer, finer_error = self._project_on(edges, targets)
            if finer_error > error / 3:
                break  # Rounding in the nodes, not the rule, is what is left.
            best, error = finer, finer_error
        if error > 1e-9:
            raise quadrature.make_roughness_error(targets)
        return best

    def _project_gaussians(self, targets: Targets) -> Projection:
        """Project Gaussians by their Fourier series, or else in closed form.

        The series is used for one width, where it is cheaper and accurate enough.
        """
        frame, centres, sigma = self.frame, targets.centres, targets.sigma
        overlaps = np.empty((len(centres), len(self.basis.times)), object)
        floor, uncertainty = np.zeros((2, len(centres)))
        with precision(frame.overlap_bits):
            scale = 1 / closed_forms.normalisation(targets.kernel, centres, sigma)
            norm = closed_forms.gaussian_norms(self.measure, centres, sigma) * scale**2
        is_pending = np.ones(len(centres), bool)
        may_sum = self.noise is not None and not self.least_bits and not is_varying(sigma)
        series = Series(self.measure, centres, float(np.min(sigma)))
        if may_sum and series.is_worthwhile(self.basis):
            summed, error = series.overlaps(self.basis, frame)
            summed, error = summed * doubles(scale)[:, None], error * doubles(scale)
            overlaps, floor = balls(summed), doubles(norm) - (summed**2).sum(axis=1)
            # The least A + B is a floor for A at λ⋆, and the error of φ must not show in that.
            noise = self.modes.variances
            least = floor + (summed @ self.modes.vectors) ** 2 @ (noise / (1 + noise))
            is_pending = ~(error * np.sqrt(doubles(norm)) < _SERIES_TOLERANCE * least)
            uncertainty = np.where(is_pending, 0, error)
        if is_pending.any():
            with precision(frame.overlap_bits):
                integrals = closed_forms.gaussian_overlaps(
                    self.basis, self.measure, centres[is_pending], take_widths(sigma, is_pending)
                )
                integrals *= scale[is_pending, None]
            with precision(frame.bits):
                overlaps[is_pending] = frame.coordinates(integrals)
                floor[is_pending] = doubles(
                    norm[is_pending] - (overlaps[is_pending] * overlaps[is_pending]).sum(axis=1)
                )
        return Projection(overlaps, np.maximum(floor, 0), doubles(norm), uncertainty)

    def _project_on(self, edges: Floats, targets: Targets) -> tuple[Projection, float]:
        """Return the projection by quadrature, and its relative error from a second, lower rule.

        The frame's functions are orthonormal, so these integrals do not cancel: the kernel may be
        known in doubles only, although the basis needs hundreds of bits.
        """

        def sample(order: int) -> tuple[Floats, Floats]:
            nodes, weights = quadrature.gauss_rule(edges, order)
            roots = np.tile(np.sqrt(weights), len(self.basis.signs))
            values = targets.on_branches(self.basis, nodes, self.measure.alpha)
            return self.functions(nodes) * roots[:, None], values * roots

        functions, values = sample(quadrature.ORDER + 4)
        overlaps = values @ functions
        coarse_functions, coarse_values = sample(quadrature.ORDER)
        uncertainty = np.linalg.norm(coarse_values @ coarse_functions - overlaps, axis=1)

        noise = self.frame.noise
        ridge = np.zeros((1, 1)) if noise is None else doubles(noise * self.frame.ridge)
        defect = functions.T @ functions + ridge - np.eye(functions.shape[1])
        uncertainty += np.linalg.norm(overlaps @ defect, axis=1)

        within = (values**2).sum(axis=1)
        beyond = quadrature.integrate_missed_square(edges[-1], targets, self.measure, within)
        floor = ((values - overlaps @ functions.T) ** 2).sum(axis=1) + beyond
        if noise is not None:
            floor += ((overlaps @ ridge) * overlaps).sum(axis=1)
        error = float((uncertainty / np.sqrt(within + np.finfo(float).tiny)).max())
        return Projection(balls(overlaps), floor, within + beyond, uncertainty), error
