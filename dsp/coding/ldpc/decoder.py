"""Layered sum-product decoding in 16-bit integers, with the Z checks of a row side by side in vectors.

A check tells each of its bits the box-plus of what its other bits told it. For magnitudes a ≤ b,

    a ⊞ b = a − f(b − a) + f(b + a),    f(x) = ln(1 + e^−x) ≈ max(3.25 − x, 0)² / 16,

and the signs multiply. A pass forwards and a pass backwards along the row give every bit's message (Hu, Eleftheriou,
Arnold and Dholakia, Globecom 2001). `dsp/reference/ldpc.py` has the same schedule with the exact f.

A column of posteriors is kept in the rotation of the last edge that wrote it, twice over. So each edge reads its own
rotation as a plain window and writes without rotating back.
"""

from typing import NamedTuple

import numpy as np

from dsp.arrays import FloatArray, IntArray
from dsp.coding.ldpc.graph import Graph
from dsp.coding.ldpc.int16 import (
    LANES,
    add,
    any_negative,
    excess,
    greater,
    high_product,
    lesser,
    load,
    minus,
    negated_where_negative,
    plus,
    shift_left,
    shift_right,
    store,
    subtract,
    xor,
)
from dsp.kernels.compile import fixed_kernel, inline, routine
from dsp.kernels.functions import aligned
from dsp.kernels.simd import Vec
from dsp.kernels.workspace import per_thread

_UNIT = 64
"""An LLR of 1. Posteriors then reach ±512, more than a bit's 30 checks and its channel can add up to."""
_FINE_BITS = 6
"""Within a check, magnitudes are this many bits finer. That makes the upper half of a square x² / 16."""
_LARGEST_MESSAGE = (1 << 16 - _FINE_BITS) - 1
"""An LLR of 16: an error in 10⁷."""
LARGEST_INPUT = 15.0
"""About as sure as a check can be, so that checks can overturn a bit that the detector was wrongly sure of."""
_KNEE = round(3.25 * _UNIT) << _FINE_BITS
"""Where the approximate f reaches 0. It gives f(0) = 0.66 for ln 2, and errs by at most 0.04."""
_KNOWN_ZERO = np.iinfo(np.int16).max


class _Layout(NamedTuple):
    """A `Graph` in the order of decoding, with places in the array of posteriors."""

    lifting: int
    span: int  # Z in whole vectors
    row_starts: IntArray
    reads: IntArray  # by edge: its window during an iteration
    writes: IntArray  # by edge: its column
    checks: IntArray  # by edge: its window between iterations
    sent: IntArray  # the `_runs` of the sent bits, between iterations
    message: IntArray  # the same for the message's bits
    column_starts: IntArray
    blank: IntArray  # the posteriors before anything is received
    is_check: IntArray  # by lane: −1 for the first Z


class _Work(NamedTuple):
    posterior: IntArray
    messages: IntArray  # (rows, vectors, edges of the row, lanes): from checks to bits
    incoming: IntArray  # the row in hand, likewise: from bits to checks
    forward: IntArray  # the box-plus of the magnitudes that come in on earlier edges
    signs: IntArray  # (span,): the product of a row's signs, in the top bit


def _runs(places: IntArray) -> IntArray:
    """A row for each run of consecutive places: its first index, the index after its last, and its first place."""
    starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    return np.column_stack([starts, [*starts[1:], len(places)], places[starts]])


@per_thread
def _workspace(code: Graph) -> tuple[_Layout, _Work]:
    lifting, span = code.lifting, -(-code.lifting // LANES) * LANES
    rows = [code.edges(row) for row in code.schedule()]
    columns, shifts = code.columns[np.concatenate(rows)], code.shifts[np.concatenate(rows)]
    column_starts = 2 * span * np.arange(code.word_columns)
    rotations, turns = np.zeros(code.word_columns, int), np.zeros_like(shifts)
    for _ in range(2):  # the second time, each column starts as an iteration leaves it
        for edge, (column, shift) in enumerate(zip(columns, shifts, strict=True)):
            turns[edge], rotations[column] = shift - rotations[column], shift
    places = (column_starts[:, None] + (np.arange(lifting) - rotations[:, None]) % lifting).ravel()
    blank, writes = np.zeros(2 * span * code.word_columns, np.int16), column_starts[columns]
    blank[places[code.padding]] = _KNOWN_ZERO
    layout = _Layout(
        lifting=lifting,
        span=span,
        row_starts=np.cumsum([0, *map(len, rows)]),
        reads=writes + turns % lifting,
        writes=writes,
        checks=writes + (shifts - rotations[columns]) % lifting,
        sent=_runs(places[code.sent]),
        message=_runs(places[: code.dimension]),
        column_starts=column_starts,
        blank=blank,
        is_check=-(np.arange(span) < lifting).astype(np.int16),
    )
    widest_row = max(map(len, rows))
    sizes = len(blank), len(code.columns) * span, widest_row * span, widest_row * span, span
    return layout, _Work(*(aligned(size, dtype=np.int16) for size in sizes))


@inline
def _box_plus(a: Vec, b: Vec) -> Vec:
    least = lesser(a, b)
    near, far = excess(_KNEE, minus(greater(a, b), least)), excess(excess(_KNEE, a), b)
    return minus(plus(least, high_product(far, far)), high_product(near, near))


@inline
def _magnitude(value: Vec) -> Vec:
    return shift_left(lesser(negated_where_negative(value, value), _LARGEST_MESSAGE), _FINE_BITS)


@routine
def _read_row(layout: _Layout, work: _Work, first: int, last: int) -> None:
    """Take the last message out of the posterior of each edge from `first` to `last`, and run the forward pass."""
    degree, reads = last - first + 1, layout.reads[first:]
    for t in range(0, layout.span, LANES):
        own, edge = t * degree, first * layout.span + t * degree
        signs = subtract(load(work.posterior, reads[0] + t), load(work.messages, edge))
        store(work.incoming, own, signs)
        earlier = _magnitude(signs)
        for index in range(1, degree):
            own, edge = own + LANES, edge + LANES
            value = subtract(load(work.posterior, reads[np.uintp(index)] + t), load(work.messages, edge))
            store(work.incoming, own, value)
            store(work.forward, own, earlier)
            signs = xor(signs, value)
            if index < degree - 1:
                earlier = _box_plus(earlier, _magnitude(value))
        store(work.signs, t, signs)


@inline
def _send(work: _Work, edge: int, place: int, lifting: int, value: Vec, magnitude: Vec, signs: Vec) -> None:
    message = negated_where_negative(shift_right(magnitude, _FINE_BITS), xor(signs, value))
    posterior = add(value, message)
    store(work.messages, edge, message)
    store(work.posterior, place, posterior)
    store(work.posterior, place + lifting, posterior)


@routine
def _write_row(layout: _Layout, work: _Work, first: int, last: int) -> None:
    """Run the backward pass, and add each edge's new message to its posterior."""
    degree, writes, lifting = last - first + 1, layout.writes[first:], layout.lifting
    # Downwards, so that a column's second copy overwrites the spare lanes of the first one's last vector.
    for t in range(layout.span - LANES, -1, -LANES):
        own = t * degree + (degree - 1) * LANES
        edge, signs, value = first * layout.span + own, load(work.signs, t), load(work.incoming, own)
        _send(work, edge, writes[degree - 1] + t, lifting, value, load(work.forward, own), signs)
        later = _magnitude(value)
        for index in range(degree - 2, 0, -1):
            own, edge = own - LANES, edge - LANES
            value, others = load(work.incoming, own), _box_plus(load(work.forward, own), later)
            _send(work, edge, writes[np.uintp(index)] + t, lifting, value, others, signs)
            later = _box_plus(later, _magnitude(value))
        _send(work, edge - LANES, writes[0] + t, lifting, load(work.incoming, own - LANES), later, signs)


@routine
def _meets_every_check(layout: _Layout, posterior: IntArray) -> bool:
    for row in range(len(layout.row_starts) - 1):
        first, end = layout.row_starts[row], layout.row_starts[row + 1]
        for t in range(0, layout.span, LANES):
            parity = load(posterior, layout.checks[first] + t)
            for edge in range(first + 1, end):
                parity = xor(parity, load(posterior, layout.checks[edge] + t))
            if any_negative(lesser(parity, load(layout.is_check, t))):
                return False
    return True


@inline
def _quantised(llr: np.float32) -> np.int16:
    limited = min(max(llr, np.float32(-LARGEST_INPUT)), np.float32(LARGEST_INPUT)) if llr == llr else np.float32(0)
    return np.int16(np.rint(limited * np.float32(_UNIT)))


@routine
def _start(layout: _Layout, work: _Work, llrs: FloatArray) -> None:
    posterior = work.posterior
    for t in range(0, len(posterior), LANES):
        store(posterior, t, load(layout.blank, t))
    for t in range(0, len(work.messages), LANES):
        store(work.messages, t, 0)
    for run in layout.sent:
        received, own = llrs[run[0] : run[1]], posterior[run[2] :]
        for bit in range(len(received)):
            own[bit] += _quantised(received[bit])
    for column in layout.column_starts:
        for t in range(0, layout.span, LANES):
            store(posterior, column + layout.lifting + t, load(posterior, column + t))


@routine
def _finish(layout: _Layout, posterior: IntArray, llrs: FloatArray, bits: IntArray) -> None:
    for run in layout.message:
        decided, own = bits[run[0] : run[1]], posterior[run[2] :]
        for bit in range(len(decided)):
            decided[bit] = own[bit] < 0
    for run in layout.sent:
        received, own = llrs[run[0] : run[1]], posterior[run[2] :]
        for bit in range(len(received)):  # only what the checks added, so that the input is neither rounded nor limited
            received[bit] += np.float32(np.int32(own[bit] - _quantised(received[bit]))) * np.float32(1 / _UNIT)


@fixed_kernel
def _decode(layout: _Layout, work: _Work, llrs: FloatArray, limit: int, bits: IntArray, iterations: IntArray) -> None:
    """`llrs` are replaced by the posteriors."""
    for word in range(len(llrs)):
        _start(layout, work, llrs[word])
        for iteration in range(limit):
            for row in range(len(layout.row_starts) - 1):
                first, last = layout.row_starts[row], layout.row_starts[row + 1] - 1
                _read_row(layout, work, first, last)
                _write_row(layout, work, first, last)
            iterations[word] = iteration + 1
            if _meets_every_check(layout, work.posterior):
                break
        _finish(layout, work.posterior, llrs[word], bits[word])


def sum_product(llrs: FloatArray, code: Graph, iterations: int) -> tuple[np.ndarray, FloatArray, IntArray]:
    """From LLRs (words, length): the decided messages, the posterior LLRs, and the iterations that each word took.

    A word stops once it meets every check. NaN counts as no knowledge.
    """
    if np.ndim(llrs) != 2 or np.shape(llrs)[1] != len(code.sent):
        raise ValueError(f"llrs must have the shape (codewords, {len(code.sent)}), not {np.shape(llrs)}")
    posterior = np.array(llrs, np.float32, order="C")
    bits, used = np.empty((len(llrs), code.dimension), np.uint8), np.zeros(len(llrs), np.int64)
    _decode(*_workspace(code), posterior, int(iterations), bits, used)
    return bits, posterior, used
