"""The boundary conditions in time. Folding, effective masses and the basis follow this table."""

from typing import NamedTuple


class Boundary(NamedTuple):
    """A boundary condition fixes the symmetry of C(t), and the form of b(t, E)."""

    mirror: int
    """The correlator obeys C(T − t) = mirror·C(t). The value is 0 where there is no such
    symmetry."""
    thermal: bool = False
    """If true, b(t, E) carries the factor E/(1 − e^(−TE)), which makes the unknown ρ/E."""
    is_line: bool = False
    """If true, the data are a Green's function at a temperature, with energies of both signs."""


BOUNDARIES = {
    "open": Boundary(0),
    "periodic": Boundary(1),
    "antiperiodic": Boundary(-1),
    "thermal": Boundary(1, thermal=True),
    "fermion": Boundary(0, is_line=True),
    "boson": Boundary(0, is_line=True),
}
