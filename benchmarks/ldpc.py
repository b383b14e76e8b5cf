"""The LDPC code against others: its tables, its codewords, its frame error rate on AWGN, and its speed.

    pip install sionna-no-rt && pip install --no-deps neoradium     # peers, not dependencies
    python benchmarks/ldpc.py [tables] [codewords] [errors] [speed] [--words 20000]

The exit status is 1 if a goal is missed.
"""

import argparse
import ast
import csv
import hashlib
import statistics
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from dsp.coding import ldpc
from dsp.coding.ldpc.graph import graph, table
from dsp.coding.sizes import Code

DIMENSION, LENGTH = 6144, 12288
AFF3CT = [
    ("layered offset min-sum", 10, 1.4, 6.65e-2),
    ("layered offset min-sum", 10, 1.6, 4.62e-4),
    ("layered sum-product", 10, 1.2, 6.64e-2),
    ("flooding sum-product", 20, 1.0, 3.88e-1),
    ("flooding sum-product", 20, 1.2, 2.18e-2),
]
"""Decoder, iterations, Eb/N0 in dB and frame error rate, from github.com/aff3ct/error_rate_references."""
OUR_CURVES = {10: (1.0, 1.1, 1.2, 1.3, 1.4, 1.6), 20: (0.6, 0.7, 0.8, 0.9, 1.0, 1.2)}
MOST_LOSS_DB = 0.1
ENOUGH_ERRORS, BATCH = 100, 50
WATERFALL_DB, LEAST_SPEED = 1.2, 20e6
NEORADIUM_MISPRINT = (1, 6, 0), (15, 880)
"""In base graph 1, row 6, column 0, it has a comma out of place in "158, 80". No shift can be as large as 880."""


def package_folder(name: str) -> Path:
    spec = find_spec(name)
    if spec is None:
        sys.exit(f"{name} is not installed: the top of {Path(__file__).name} says how")
    return Path(spec.submodule_search_locations[0])


def sionna_table(base_graph: int) -> np.ndarray:
    text = (package_folder("sionna") / f"phy/fec/ldpc/codes/5G_bg{base_graph}.csv").read_text()
    lines = list(csv.reader(text.splitlines()[2:], delimiter=";"))
    rows = np.maximum.accumulate([int(line[0] or 0) for line in lines])  # only a row's first line names it
    return np.column_stack([rows, np.array([line[1:] for line in lines], int)])


def neoradium_table(base_graph: int) -> np.ndarray:
    source = ast.parse((package_folder("neoradium") / "ldpccodec.py").read_text())
    (value,) = (node.value for node in source.body if isinstance(node, ast.Assign) and node.targets[0].id == "hbg")
    rows = ast.literal_eval(value)[base_graph]
    return np.array([[row, column, *shifts] for row, edges in enumerate(rows) for column, shifts in edges])


def tables(_: int) -> bool:
    differences = []
    for base_graph in (1, 2):
        ours = table(base_graph)
        for name, theirs in ("Sionna", sionna_table(base_graph)), ("NeoRadium", neoradium_table(base_graph)):
            print(f"Base graph {base_graph}: {(ours == theirs).sum()} of {ours.size} numbers equal {name}'s")
            for line, other in zip(ours, theirs, strict=True):
                if (line != other).any():
                    print(f"  ours {line.tolist()}, theirs {other.tolist()}")
                    differences.append(((base_graph, *line[:2]), tuple(other[line != other])))
    return all(difference == NEORADIUM_MISPRINT for difference in differences)


def message(dimension: int) -> np.ndarray:
    """The one that the tests' digests are of."""
    return np.frombuffer(hashlib.shake_128(b"message").digest(dimension), np.uint8)[None] & 1


def codewords(_: int) -> bool:
    """Two codes for each lifting size of each base graph that Sionna can make, at rates drawn from 1/5 to 0.9."""
    package_folder("sionna")
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    rng, chosen, equal = np.random.default_rng(0), {}, 0
    for dimension in np.geomspace(44, 8448, 3000).round().astype(int).tolist():
        length = int(dimension / rng.uniform(0.2 if dimension <= 3824 else 1 / 3, 0.9))
        code = graph(dimension, length)
        chosen[code.base_graph, code.lifting, dimension % 2] = dimension, length
    for dimension, length in chosen.values():
        bits = rng.integers(2, size=(4, dimension), dtype=np.uint8)
        theirs = LDPC5GEncoder(dimension, length)(torch.tensor(bits, dtype=torch.float32)).numpy()
        equal += np.array_equal(ldpc.encode(bits, Code(dimension, length)), theirs)
    print(f"{equal} of {len(chosen)} codes give Sionna's codewords, over {len({key[:2] for key in chosen})} graphs")
    for dimension, length in (6144, 12288), (8448, 9387), (2200, 2933), (3840, 19200), (600, 1500), (44, 100):
        word = LDPC5GEncoder(dimension, length)(torch.tensor(message(dimension), dtype=torch.float32)).numpy()
        print(f"  Sionna's digest at ({dimension}, {length}): {hashlib.sha256(word.astype(np.uint8)).hexdigest()[:16]}")
    return equal == len(chosen)


def over_awgn(words: int, ebn0_db: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Random messages, and the LLRs of their codewords in BPSK."""
    bits = rng.integers(2, size=(words, DIMENSION), dtype=np.uint8)
    sent = 1 - 2 * ldpc.encode(bits, Code(DIMENSION, LENGTH)).astype(np.float32)
    variance = LENGTH / DIMENSION / 2 / 10 ** (ebn0_db / 10)
    return bits, 2 / variance * (sent + variance**0.5 * rng.standard_normal(sent.shape, np.float32))


def frame_errors(iterations: int, ebn0_db: float, most_words: int) -> tuple[int, int]:
    rng, wrong, words = np.random.default_rng([iterations, round(10 * ebn0_db)]), 0, 0
    while wrong < ENOUGH_ERRORS and words < most_words:
        bits, llrs = over_awgn(BATCH, ebn0_db, rng)
        wrong += int((ldpc.decode(llrs, Code(DIMENSION, LENGTH, iterations))[0] != bits).any(axis=1).sum())
        words += BATCH
    return wrong, words


def errors(most_words: int) -> bool:
    curves, is_met = {}, True
    for iterations, levels in OUR_CURVES.items():
        counts = [frame_errors(iterations, level, most_words) for level in levels]
        for level, (wrong, words) in zip(levels, counts, strict=True):
            print(f"{iterations} iterations, {level} dB: {wrong} of {words} frames wrong, {wrong / words:.2e}")
        # A point with no errors counts as one, which can only make ours look worse.
        curves[iterations] = np.maximum.accumulate([-np.log(max(wrong, 1) / words) for wrong, words in counts])
    for name, iterations, level, rate in AFF3CT:
        ours = np.interp(-np.log(rate), curves[iterations], OUR_CURVES[iterations], right=np.inf)
        print(f"AFF3CT's {name} with {iterations} has {rate:.2e} at {level} dB; ours with as many at {ours:.2f} dB")
        is_met &= ours - level <= MOST_LOSS_DB
    return is_met


def bits_per_cpu_second(work: Callable[[], object], words: int) -> float:
    start_s = time.process_time()
    work()
    return words * DIMENSION / (time.process_time() - start_s)


def speed(_: int) -> bool:
    """Both decoders at their defaults, 20 iterations of sum-product. Sionna's cannot stop early."""
    package_folder("sionna")
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    torch.set_num_threads(1)
    rng, code, peer = np.random.default_rng(0), Code(DIMENSION, LENGTH), LDPC5GDecoder(LDPC5GEncoder(DIMENSION, LENGTH))
    bits, llrs = over_awgn(400, WATERFALL_DB, rng)
    steep, easy, few = over_awgn(400, 0.9, rng)[1], over_awgn(400, 3, rng)[1], torch.tensor(-llrs[:8])
    assert np.mean(peer(few).numpy() != bits[: len(few)]) < 1e-3
    trials = {
        f"ours at {WATERFALL_DB} dB": (lambda: ldpc.decode(llrs, code), len(llrs)),
        f"Sionna's at {WATERFALL_DB} dB": (lambda: peer(few), len(few)),
        "ours at 0.9 dB": (lambda: ldpc.decode(steep, code), len(steep)),
        "ours at 3 dB": (lambda: ldpc.decode(easy, code), len(easy)),
        "our encoder": (lambda: ldpc.encode(bits, code), len(bits)),
    }
    rounds = [[bits_per_cpu_second(*trial) for trial in trials.values()] for _ in range(6)][1:]  # the first compiles
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, rate in zip(trials, medians, strict=True):
        print(f"{name}: {rate / 1e6:.3g} Mb of information a CPU-second")
    print(f"Ours is {medians[0] / medians[1]:.0f} times as fast as Sionna's")
    return medians[0] >= LEAST_SPEED


def main() -> None:
    parts = {part.__name__: part for part in (tables, codewords, errors, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="Default: all. `errors` needs no peer.")
    parser.add_argument("--words", type=int, default=20000, help="The most for each frame error rate.")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"choose from {', '.join(parts)}, not {', '.join(unknown)}")
    missed = [name for name in arguments.parts or parts if not parts[name](arguments.words)]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
