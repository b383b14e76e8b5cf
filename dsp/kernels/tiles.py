"""Sums of products on four parts at a time. No product then waits for the last, indexing costs a quarter as much, and
rows that outgrow the first cache come quicker from the second."""

from dsp.kernels.compile import inline
from dsp.kernels.functions import Signal, first_of_part, load_part
from dsp.kernels.simd import PART, Vec, conj, fma, part, splat, store

TILE = 4 * PART
Tile = tuple[Vec, Vec, Vec, Vec]


@inline
def empty_tile() -> Tile:
    return part(splat(0j)), part(splat(0j)), part(splat(0j)), part(splat(0j))


@inline
def wrap(signal: Signal, length: int) -> None:
    """Append a signal's first tile, so that one can be read from anywhere in it, cyclically."""
    for t in range(0, TILE, PART):
        store(signal, length + t, load_part(signal, t))


@inline
def add_products(sums: Tile, values: Signal, at: int, signal: Signal, start: int, is_conjugate: bool) -> Tile:
    """Add the `values` from `at` on, or their conjugates, times the `signal` from `start` on."""
    a, b = load_part(values, at), load_part(values, at + PART)
    c, d = load_part(values, at + 2 * PART), load_part(values, at + 3 * PART)
    if is_conjugate:
        a, b, c, d = conj(a), conj(b), conj(c), conj(d)
    return (
        fma(a, load_part(signal, start), sums[0]),
        fma(b, load_part(signal, start + PART), sums[1]),
        fma(c, load_part(signal, start + 2 * PART), sums[2]),
        fma(d, load_part(signal, start + 3 * PART), sums[3]),
    )


@inline
def first_of_tile(tile: Tile, count: int) -> Tile:
    a, b = first_of_part(tile[0], count), first_of_part(tile[1], count - PART)
    return a, b, first_of_part(tile[2], count - 2 * PART), first_of_part(tile[3], count - 3 * PART)


@inline
def put_tile(signal: Signal, t: int, tile: Tile) -> None:
    store(signal, t, tile[0])
    store(signal, t + PART, tile[1])
    store(signal, t + 2 * PART, tile[2])
    store(signal, t + 3 * PART, tile[3])
