"""Minimise W = (1 − λ)A + λB for many centres, and prove how close the result is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hlt.arrays import Balls, Floats, Integers
from hlt.inverse import closed_forms
from hlt.inverse.balls import balls, doubles, magnitudes, precision, product, radii
from hlt.inverse.filters import Filter
from hlt.inverse.quadrature import Targets
from hlt.inverse.space import Projection, Space

_REFINEMENTS = 8


@dataclass(frozen=True)
class CertifiedMinimum:
    """The minimum of W, with a row or an entry for each centre."""

    space: Space
    exact_coefficients: Balls
    rho: Floats
    error: Floats
    """A bound on the distance of `rho` from g·C at the true minimum."""
    a: Floats
    b: Floats

    @cached_property
    def coefficients(self) -> Floats:
        return doubles(self.exact_coefficients)

    @cached_property
    def on_partners(self) -> "CertifiedMinimum":
        """With the coefficients as the oscillating states see them."""
        signs = self.space.basis.signs[-1].astype(object)
        with precision(self.space.frame.bits):
            return replace(self, exact_coefficients=self.exact_coefficients * signs)

    def applied(self, correlator: Balls) -> Floats:
        with precision(self.space.frame.bits):
            return doubles(product(self.exact_coefficients, correlator[:, None]))[:, 0]

    def built(self, energies: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """Δ̄(E) = Σ g_t b(t, E) for a figure: a row for each centre."""
        with np.errstate(all="ignore"):
            coefficients, basis = self.coefficients[rows], self.space.basis.values(energies)
            values, terms = coefficients @ basis, np.abs(coefficients) @ np.abs(basis)
            if (terms.max(axis=1) < 1e5 * np.abs(values).max(axis=1)).all():
                return values
        with precision(self.space.frame.bits):
            exact = self.space.basis.enclose(balls(energies))
            return doubles(product(self.exact_coefficients[rows], exact))

    def built_at(self, energies: Floats) -> Floats:
        """Δ̄ of each centre at an energy of its own, in high precision where the terms cancel."""
        with np.errstate(all="ignore"):
            terms = self.coefficients * self.space.basis.values(energies).T
            values = terms.sum(axis=1)
            cancels = ~(np.abs(terms).sum(axis=1) < 1e3 * np.abs(values))
        # Without noise, δ itself may be as small as the rounding.
        cancels |= self.space.noise is None
        if cancels.any():
            with precision(self.space.frame.bits):
                exact = self.space.basis.enclose(balls(energies[cancels]))
                values[cancels] = doubles((self.exact_coefficients[cancels] * exact.T).sum(axis=1))
        return values


@dataclass(frozen=True)
class Problem:
    space: Space
    targets: Targets | None
    """None for Backus and Gilbert's method, whose one target is zero."""
    area: Floats | None
    """∫ Δ̄ for each centre, or None for no constraint."""

    @cached_property
    def projection(self) -> Projection:
        if self.targets is None:
            nothing = np.zeros(1)
            return Projection(balls(np.zeros((1, len(self.space.basis.times)))), *[nothing] * 3)
        return self.space.project(self.targets)

    @cached_property
    def _constraint(self) -> tuple[Balls, Balls] | None:
        """XᵀR and the areas, scaled together into the range of doubles."""
        if self.area is None:
            return None
        with precision(self.space.frame.bits):
            length = (self.space.areas**2).sum().sqrt().mid()
            return self.space.areas / length, balls(self.area) / length

    @cached_property
    def filter(self) -> Filter:
        modes, floor = self.space.modes, self.projection.floor
        target = doubles(self.projection.overlaps) @ modes.vectors
        if self._constraint is None:
            return Filter(modes.variances, target, floor, None, np.zeros(len(floor)))
        row, area = map(doubles, self._constraint)
        return Filter(modes.variances, target, floor, row @ modes.vectors, area)

    def solve(
        self, tradeoff: Floats, correlator: Balls, tolerance: Floats | None
    ) -> CertifiedMinimum:
        """Filter in doubles, then refine in ball arithmetic until ρ is within `tolerance`.

        `tradeoff` is μ = λ/(1 − λ). Without a tolerance, ρ is taken to the accuracy of a double.
        If refinement stalls, everything is done again with twice the bits.
        """
        frame, modes = self.space.frame, self.space.modes
        start = self.filter(tradeoff)
        with precision(frame.bits):
            data = frame.coordinates(correlator[None, :])[0]
            # Cauchy–Schwarz: |δρ| ≤ ‖δz‖·‖C‖, in the norm of W and in its dual.
            reach = self._dual_norm(magnitudes(data), tradeoff)
            z, multiplier = balls(start.components @ modes.vectors.T), balls(start.multiplier)
            # One product for all that is linear in z: converting z for Arb is dear.
            noise = [] if frame.noise is None else [frame.noise]
            linear = np.hstack([data[:, None], frame.transform.T, *noise])
            for _ in range(_REFINEMENTS + frame.bits // 100):
                column, g, noise_z = np.hsplit(product(z, linear), [1, 1 + len(data)])
                rho, noise_z = column[:, 0], noise_z if noise else np.zeros(z.shape, int)
                residual, shortfall = self._residual(z, noise_z, multiplier, tradeoff)
                distance = self._distance(z, residual, shortfall, tradeoff)
                wanted = 1e-15 * np.abs(doubles(rho)) if tolerance is None else tolerance
                if ((distance * reach <= wanted) & (distance <= 1e-9 * np.sqrt(start.a))).all():
                    error = (distance + self.projection.uncertainty) * reach + radii(rho)
                    if self._needs_closed_forms(start.a, reach, wanted):
                        break
                    return self._minimum(z, noise_z, g, doubles(rho), error)
                step, multiplier_step = self._correction(residual, shortfall, tradeoff)
                z, multiplier = z + balls(step), multiplier + balls(multiplier_step)
        sharper = replace(self.space, least_bits=2 * frame.bits, like=None)
        return replace(self, space=sharper).solve(tradeoff, correlator, tolerance)

    def _needs_closed_forms(self, a: Floats, reach: Floats, wanted: Floats) -> bool:
        """Whether a Gaussian's Fourier series, in doubles, shows in ρ or in A at this λ."""
        if self.targets is None or not closed_forms.exist(self.space.basis, self.targets.kernel):
            return False
        error, norm = self.projection.uncertainty, self.projection.norm
        return bool(((error * reach > wanted) | (error * np.sqrt(norm) > 1e-6 * a)).any())

    def _minimum(
        self, z: Balls, noise_z: Balls, g: Balls, rho: Floats, error: Floats
    ) -> CertifiedMinimum:
        frame = self.space.frame
        b = doubles((z * noise_z).sum(axis=1))
        misfit = doubles(z - self.projection.overlaps)
        a = self.projection.floor + (misfit**2).sum(axis=1) - frame.ridge * b
        # The factor covers the rounding of the bound's own few operations in doubles.
        error = 1.001 * error + np.spacing(np.abs(rho)) / 2
        return CertifiedMinimum(self.space, g, rho, error, a, b)

    def _residual(
        self, z: Balls, noise_z: Balls, multiplier: Balls, tradeoff: Floats
    ) -> tuple[Balls, Balls]:
        """What z leaves of (1 + (μ − τ)N) z + νR = φ, and of R·z = area."""
        weight = balls(tradeoff) - self.space.frame.ridge
        residual = self.projection.overlaps - z - noise_z * weight[:, None]
        if self._constraint is None:
            return residual, balls(np.zeros(len(z)))
        row, area = self._constraint
        return residual - np.outer(multiplier, row), area - (z * row).sum(axis=1)

    def _dual_norm(self, rows: Floats, tradeoff: Floats) -> Floats:
        """A bound on √(vᵀW⁻¹v), from W ≥ 1 − defect + (μ − τ)·minorant."""
        frame = self.space.frame
        below = 1 - frame.defect + (tradeoff[:, None] - frame.ridge) * self.space.modes.minorant
        return np.linalg.norm(rows / np.sqrt(below), axis=1)

    def _distance(self, z: Balls, residual: Balls, shortfall: Balls, tradeoff: Floats) -> Floats:
        """A bound on the distance from z to the true minimum, in the norm of W."""
        distance = self._dual_norm(magnitudes(residual), tradeoff)
        distance += self.space.frame.defect * np.linalg.norm(magnitudes(z), axis=1)
        if self._constraint is not None:
            above = 1 + self.space.frame.defect + tradeoff[:, None] * self.space.modes.majorant
            row = np.maximum(np.abs(doubles(self._constraint[0])) - radii(self._constraint[0]), 0)
            distance += magnitudes(shortfall) / np.linalg.norm(row / np.sqrt(above), axis=1)
        return distance

    def _correction(
        self, residual: Balls, shortfall: Balls, tradeoff: Floats
    ) -> tuple[Floats, Floats]:
        """The step that removes a residual: the same filter, with the residual as its target."""
        vectors, own = self.space.modes.vectors, self.filter
        target = doubles(residual) @ vectors
        step = Filter(own.variances, target, own.floor, own.constraint, doubles(shortfall))(
            tradeoff
        )
        return step.components @ vectors.T, step.multiplier
