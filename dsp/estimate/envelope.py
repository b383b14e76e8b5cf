"""A path's complex gain over a stretch of time, such as a block."""

import math
from typing import NamedTuple

from dsp.kernels.compile import inline
from dsp.kernels.functions import squared

Shape = tuple[complex, complex, complex]
"""a·P0(u) + b·P1(u) + c·P2(u), with Legendre polynomials of u, which runs from −1 to 1 over the stretch."""

NODES = (-math.sqrt(0.6), 0.0, math.sqrt(0.6))
NODE_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
"""Gauss's nodes. A shape's values there say all that its coefficients do, and their errors are independent."""


class Envelope(NamedTuple):
    """`shape` times a tone of `doppler`, whose phase is zero in the middle. `variance` is the power of its error.

    Time is in units of about a block (see `Track`), and Doppler in radians a unit.
    """

    doppler: float
    shape: Shape
    variance: float


@inline
def shape_at(shape: Shape, u: float) -> complex:
    return shape[0] + shape[1] * u + shape[2] * (1.5 * u * u - 0.5)


@inline
def shape_power(shape: Shape) -> float:
    return squared(shape[0]) + squared(shape[1]) / 3 + squared(shape[2]) / 5


@inline
def from_moments(sums: complex, linear: complex, quadratic: complex, energy: float) -> Shape:
    """A shape from correlations with a signal of this energy, weighted by 1, u and u²."""
    scale = 1 / energy
    return sums * scale, linear * (3 * scale), (1.5 * quadratic - 0.5 * sums) * (5 * scale)


@inline
def from_nodes(early: complex, middle: complex, late: complex) -> Shape:
    """The shape with these values at `NODES`."""
    ends = (early + late) * NODE_WEIGHTS[0]
    return from_moments(ends + middle * NODE_WEIGHTS[1], (late - early) * (NODE_WEIGHTS[0] * NODES[2]), ends * 0.6, 1.0)
