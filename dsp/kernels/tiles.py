"""Sums of products on four vectors at a time. No product then waits for the last, indexing costs a quarter as much, and
rows that outgrow the first cache come quicker from the second."""

from dsp.kernels.compile import inline
from dsp.kernels.functions import Signal, first
from dsp.kernels.simd import LANES, Vec, conj, fma, load, splat, store

TILE = 4 * LANES
Tile = tuple[Vec, Vec, Vec, Vec]


@inline
def empty_tile() -> Tile:
    return splat(0j), splat(0j), splat(0j), splat(0j)


@inline
def wrap(signal: Signal, length: int) -> None:
    """Append a signal's first tile, so that one can be read from anywhere in it, cyclically."""
    for t in range(0, TILE, LANES):
        store(signal, length + t, load(signal, t))


@inline
def add_products(sums: Tile, values: Signal, at: int, signal: Signal, start: int, is_conjugate: bool) -> Tile:
    """Add the `values` from `at` on, or their conjugates, times the `signal` from `start` on."""
    a, b = load(values, at), load(values, at + LANES)
    c, d = load(values, at + 2 * LANES), load(values, at + 3 * LANES)
    if is_conjugate:
        a, b, c, d = conj(a), conj(b), conj(c), conj(d)
    return (
        fma(a, load(signal, start), sums[0]),
        fma(b, load(signal, start + LANES), sums[1]),
        fma(c, load(signal, start + 2 * LANES), sums[2]),
        fma(d, load(signal, start + 3 * LANES), sums[3]),
    )


@inline
def first_of_tile(tile: Tile, count: int) -> Tile:
    a, b = first(tile[0], count), first(tile[1], count - LANES)
    return a, b, first(tile[2], count - 2 * LANES), first(tile[3], count - 3 * LANES)


@inline
def put_tile(signal: Signal, t: int, tile: Tile) -> None:
    store(signal, t, tile[0])
    store(signal, t + LANES, tile[1])
    store(signal, t + 2 * LANES, tile[2])
    store(signal, t + 3 * LANES, tile[3])
