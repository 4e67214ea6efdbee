"""An inclusive semileptonic rate, or its mean lepton energy, from the tensor at several momenta.

A meson of mass M at rest decays to hadrons of energy E and momentum k along z. With y = M − k − E,

    Γ = G_F²|V|²/(24π³)·∫ dk² k ∫ dE θ(y)·X,      X = k²·Z0 + k·y·Z1 + y²·Z2.

For Γ·⟨E_l⟩, X becomes X·(y + k)/2 ± A·k·y·(y + 2k)/2, with A = Im W12. Each power yˡ of each
tensor is one result with the kernel `semileptonic-l`, at E⋆ = M − k.

Such a rate is computed from smeared spectral densities by Gambino et al., arXiv:2203.11762, and
with its lepton-energy moments in arXiv:2504.06063.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from hlt import limits
from hlt.arrays import Floats
from hlt.comparing.kind import Kind
from hlt.comparing.members import Member
from hlt.config.borrowed import Borrowed, Parameter, split_parameter
from hlt.config.comparisons import Names
from hlt.config.fields import Energy, Text, at_most, to_list
from hlt.config.outlines import Outline, require_alike
from hlt.config.per_row import Sign
from hlt.errors import HltError, listing, warn
from hlt.plots.chart import Curve, Panel
from hlt.plots.spectra import density_label
from hlt.results.parameters import add_parameter_errors
from hlt.results.propagation import propagate
from hlt.results.record import Ground, Result

_RATE = {"Z0-0": (1.0, 2), "Z1-1": (1.0, 1), "Z2-2": (1.0, 0)}
_MOMENT = {name: (0.5, power + 1) for name, (_, power) in _RATE.items()}
"""These tables give each term, which is named tensor-l, its factor and its power of k."""
_MOMENT |= {"Z0-1": (0.5, 2), "Z1-2": (0.5, 1), "Z2-3": (0.5, 0), "A-1": (1.0, 2), "A-2": (0.5, 1)}
"""Each term, as tensor-l: its factor, and its power of k."""
_TERMS = {"rate": _RATE, "lepton-energy": _MOMENT}
_HIGHEST_DEGREE = 4
_MASSES = ("mass", "final_mass")


class Inclusive(Kind):
    of: dict[Text, Names]  # type: ignore[assignment]
    """An ensemble for each momentum, with the channels `Z0-0`, `Z1-1` and so on. Or a list of
    results under each of those names."""
    mass: Parameter
    """The mass of the meson that decays: a number, as in `2.000(2)` or `5280 MeV`, or another
    ensemble's fit, as in `{of: meson}`."""
    final_mass: Parameter
    """The same for the lightest final state, which sets the largest momentum."""
    momenta: Annotated[list[Energy], at_most(limits.SUMMED_MEMBERS)] | None = None
    """Each ensemble's momentum k, which by default is `mass` less its energy. A `mass` with an
    error needs them."""
    quantity: Literal["rate", "lepton-energy"] = "rate"
    """`rate` for Γ/(G_F²|V|²), or `lepton-energy` for ⟨E_l⟩."""
    axial_sign: Sign = 1
    """The term with A has this sign: 1 for b → c, and -1 for c → s."""

    COUNT = 9, limits.SUMMED_MEMBERS
    IS_CORRELATED = True

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        """Spell out a list of ensembles as their channels, and set the dimension of the result."""
        if not isinstance(value, dict):
            return value
        terms = _TERMS.get(str(value.get("quantity")), _RATE)
        if not isinstance(momenta := value.get("of"), dict):
            value = value | {
                "of": {term: [f"{k}.{term}" for k in to_list(momenta)] for term in terms}
            }
        return value | {"dimension": 5 if terms is _RATE else 1}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if set(self.of) != set(terms := _TERMS[self.quantity]):
            raise ValueError(f"`{self.quantity}` takes the terms {listing(terms)}.")
        if len(set(map(len, self.of.values()))) > 1:
            raise ValueError("each term needs the same momenta.")
        if self.momenta is None and (
            isinstance(self.mass, Borrowed) or split_parameter(self.mass)[1]
        ):
            raise ValueError(
                "a `mass` M with an error needs `momenta`. The end points M − k have that error "
                "too, so count the energies from M: multiply each correlator by exp((M − M0)·t) in "
                "its `formula`, for a round number M0, and give it the energy M0 − k."
            )
        if self.momenta is not None and len(self.momenta) != len(next(iter(self.of.values()))):
            raise ValueError("`momenta` needs one entry for each ensemble.")
        return self

    @property
    def members(self) -> list[str]:
        return [name for names in self.of.values() for name in names]

    @property
    def _terms(self) -> list[str]:
        """Return the name of each member's term, such as `Z0-0`."""
        return [term for term, names in self.of.items() for _ in names]

    @property
    def dimensions(self) -> list[float]:
        return [float(term[-1]) for term in self._terms]

    def choose_parameters(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        return {"mass": self.mass, "final_mass": self.final_mass}

    def _state_mass(self, member: Outline, key: str) -> float:
        """Return `mass` or `final_mass` in the member's units, or NaN if it is a fitted one."""
        if isinstance(stated := getattr(self, key), Borrowed):
            return math.nan
        value, _, unit = split_parameter(stated)
        return member.units(f"{value!r} {unit}" if unit else value, key)

    def _momenta(self, members: Sequence[Outline]) -> Floats:
        """Return the momenta k, or refuse energies that are not one end point less k."""
        if any(member.energies is None or len(member.energies) != 1 for member in members):
            raise HltError("Each momentum k needs the one energy `mass` − k, and not in m0.")
        energies = np.array([member.energies for member in members]).reshape(len(self.of), -1)
        momenta = self._state_mass(members[0], "mass") - energies[0]
        if self.momenta:
            momenta = np.array([members[0].units(k, "momenta") for k in self.momenta])
        if np.ptp(energies + momenta) > 1e-9 * (energies + momenta).max():
            raise HltError("The terms of one momentum must have the same energy, `mass` − k.")
        return np.where(np.abs(momenta) < 1e-9 * energies.max(), 0, momenta)

    def expected(self, members: Sequence[Outline]) -> Outline:
        require_alike(members, but=["kernels", "dimensions", "energies"])
        for term, member in zip(self._terms, members, strict=True):
            if member.kernel.removesuffix("-erf") != (kernel := f"semileptonic-{term[-1]}"):
                raise HltError(f"'{member.name}' needs `kernel: {kernel}`, and no `weight`.")
        momenta = self._momenta(members)
        _check_momenta(momenta, *(self._state_mass(members[0], key) for key in _MASSES))
        return replace(
            members[0],
            kernel=f"inclusive-{self.quantity}",
            energies=members[0].energies + momenta[0],
            series=(2, 4, 6),
            dimension=None,
        )

    def _factors(self, terms: dict[str, tuple[float, int]], momenta: Floats) -> Floats:
        """Return the factor of each member in the integrand, as terms × momenta."""
        rows = [terms.get(name, (0.0, 0)) for name in self.of]
        signs = [self.axial_sign if name.startswith("A") else 1 for name in self.of]
        return np.array(
            [
                sign * factor * momenta**power
                for sign, (factor, power) in zip(signs, rows, strict=True)
            ]
        )

    def results(self, members: list[Member]) -> list[Result]:
        momenta = self._momenta([member.outline for member in members])
        masses = [members[0].parameters[key] for key in _MASSES]
        largest = _check_momenta(momenta, *(mass.rho[0] for mass in masses))
        if momenta.max() < 0.8 * largest or momenta.min() > 0.55 * largest:
            warn(
                "few-momenta",
                f"The momenta span only {momenta.min():.3g} to {momenta.max():.3g} of the range "
                f"up to {largest:.3g}, so their integral extrapolates far. Add momenta.",
            )
        source = f"momenta {', '.join(member.key for member in members)}"
        by_width = zip(*(member.spectra for member in members), strict=True)
        drift = members[0].measure_drifts(members[0].spectra[0])[0]
        return [self._at_one_width(results, momenta, masses, source, drift) for results in by_width]

    def _at_one_width(
        self,
        results: Sequence[Result],
        momenta: Floats,
        masses: list[Result],
        source: str,
        drift: float,
    ) -> Result:
        """Integrate the results of one width over the momenta.

        The error `momenta` is the change when the polynomial in k² loses a degree. The momenta move
        with the spacing by the share `drift`, and their powers with them.
        """

        (mass, final), end_point = (m.rho[0] for m in masses), results[0].energy[0] + momenta[0]
        largest = (mass**2 - final**2) / (2 * mass)

        def integrate(
            *values: Floats, degree: int, stretch: float = 1.0, reach: float = largest
        ) -> Floats:
            """Return the rate, or the moment over the rate, from the values of the members."""
            k, table = stretch * momenta, np.reshape(values, (len(self.of), -1))
            rule = _momentum_weights(k, stretch * reach, degree) / (24 * math.pi**3)
            top, bottom = (
                (self._factors(terms, k) * table).sum(axis=0) @ rule
                for terms in (_TERMS[self.quantity], _RATE)
            )
            return np.array([top if self.quantity == "rate" else top / bottom])

        degree = min(len(momenta) - 1, _HIGHEST_DEGREE)
        total = propagate(partial(integrate, degree=degree), *results)
        central = partial(integrate, *(result.rho for result in results), degree=degree)
        shift = (central(stretch=1 + drift) - central(stretch=1 - drift)) / 2
        total = total.adding_scale_shift(shift)
        total = total.adding_sources({source: (total.rho - central(degree=degree - 1))[None]})
        by_reach = (central(reach=1.0001 * largest) - central(reach=0.9999 * largest)) / 2e-4
        by_masses = np.array([1 + (final / mass) ** 2, -2 * final / mass]) / (2 * largest)
        total = add_parameter_errors(total, masses, np.outer(by_reach, by_masses))
        # σ → 0 needs every end point to lie well above that momentum's lowest state.
        nearest = min(abs(result.energy[0] - result.onsets).min() for result in results)
        return replace(
            total,
            kernel=f"inclusive-{self.quantity}",
            energy=np.array([end_point]),
            series=np.array([2.0, 4.0, 6.0]),
            dimension=self.dimension if total.units == "MeV" else None,
            flags=total.flags | {"unresolved": total.syst > 0.1 * np.abs(total.rho)},
            ground=Ground(onsets=np.array([end_point - nearest])),
        )

    def panels(
        self, members: list[Member], results: list[Result], titles: list[str]
    ) -> list[Panel]:
        """Return the integrand at the smallest width, and the result against the width."""
        momenta = self._momenta([member.outline for member in members])
        factors = self._factors(_TERMS[self.quantity], momenta)
        first = [member.spectra[0] for member in members]
        values, errors = (
            factors
            * np.reshape([getattr(result, key) for result in first], factors.shape)
            * momenta
            for key in ("rho", "total")
        )
        curves = [
            Curve(term, momenta**2, values[n], np.abs(errors[n]), "points", f"C{n}", "osD^v<>p"[n])
            for n, term in enumerate(self.of)
        ]
        order = np.argsort(momenta)
        curves.append(
            Curve("their sum", momenta[order] ** 2, values.sum(axis=0)[order], colour="k")
        )
        sigma, rho, total = np.array(
            [(result.width_at(0), *result.rho, *result.total) for result in results]
        ).T
        unit = " [MeV]" if results[0].units == "MeV" else " [lattice units]"
        name = density_label(results[0])
        return [
            Panel(
                "$k^2$" + unit.replace("MeV", "MeV$^2$"),
                "integrand",
                curves,
                "at the smallest width",
            ),
            Panel(
                r"$\sigma$" + unit, name, [Curve("result", sigma, rho, total, "points", "k", "*")]
            ),
        ]


def _check_momenta(momenta: Floats, mass: float, final: float) -> float:
    """Return the largest momentum (M² − m²)/2M for the masses M and m, or refuse any beyond it."""
    if final >= mass:
        raise HltError("`final_mass` must be below `mass`.")
    largest = (mass**2 - final**2) / (2 * mass)
    if momenta.min() < 0 or momenta.max() > 1.001 * largest or len(set(momenta)) < len(momenta):
        raise HltError(
            f"The energies give the momenta {listing(momenta)}. They must differ, and lie "
            f"from 0 to {largest:.4g}. Each energy is `mass` − k, in the units of the results."
        )
    return largest


def _momentum_weights(momenta: Floats, largest: float, degree: int) -> Floats:
    """Return the weights w with Σ w·f(k) = ∫ dk² k·f, for the polynomial in k² that fits f best.

    Up to the largest momentum K, the power (k/K)^(2n) has the integral K³/(n + 3/2).
    """
    powers = np.arange(degree + 1)
    design = (momenta[:, None] / largest) ** (2 * powers)
    return largest**3 / (powers + 1.5) @ np.linalg.pinv(design)
