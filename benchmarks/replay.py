"""The memory and CPU time that replaying a large file takes, beside the uwa-channels package on the same file.

    python benchmarks/replay.py [GIGABYTES]

Ours is the whole of `gocdm export underwater --channel` for 10 frames, which are 21.6 s. The package is given as long a
signal, for one hydrophone. The files are made in the temporary folder, one at a time.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
from command_line import usage
from scipy.io import savemat

TAPS, HYDROPHONES, TAP_RATE_HZ, SNAPSHOT_RATE_HZ, CARRIER_HZ = 512, 24, 8000.0, 40.0, 24e3
_PEER = """
import sys, numpy, uwa_channels
sound = numpy.random.default_rng(0).standard_normal(round(21.6 * 96e3))
uwa_channels.replay(sound, 96e3, [0], uwa_channels.load_channel(sys.argv[1]), start=0)
"""


def make(path: Path, kind: str, gigabytes: float) -> None:
    """Most taps are zero, so that compressing them does not take minutes."""
    hydrophones = 1 if kind == "Watermark, version 5" else HYDROPHONES
    snapshots = round(gigabytes * 1e9 / 16 / TAPS / hydrophones)
    taps = np.zeros((snapshots, hydrophones, TAPS), complex)
    taps[..., [20, 45, 70]] = np.exp(1j * np.arange(snapshots)[:, None, None] * [0.01, -0.02, 0.03]) * [1, 0.5, 0.3]
    params = {"fs_delay": TAP_RATE_HZ, "fs_time": SNAPSHOT_RATE_HZ, "fc": CARRIER_HZ}
    if hydrophones == 1:
        savemat(path, {"h": taps[:, 0], "fs_t": SNAPSHOT_RATE_HZ, "fs_tau": TAP_RATE_HZ, "fc": CARRIER_HZ})
    elif "7.3" in kind:
        with h5py.File(path, "w", userblock_size=512) as file:
            file["h_hat"], file["version"] = taps.view([("real", float), ("imag", float)]), [[1.0]]
            for name, value in params.items():
                file[f"params/{name}"] = [[value]]
    else:
        savemat(path, {"h_hat": taps.T, "params": params, "version": 1.0}, do_compression="compressed" in kind)


def cost(*arguments: object) -> str:
    used = usage(*arguments)
    return "{:.0f} MB, {:.1f} s".format(*used) if used else "failed"


def main(gigabytes: float = 1.5) -> None:
    print("| File | Array | Ours | uwa-channels |\n|---|---|---|---|")
    for kind, size in (
        ("uwa-channels, version 7.3", 0.2),
        ("uwa-channels, version 7.3", gigabytes),
        ("uwa-channels, version 7, compressed", gigabytes),
        ("Watermark, version 5", gigabytes),
    ):
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as maker:
            path = Path(folder) / "channel.mat"
            maker.submit(make, path, kind, size).result()  # elsewhere, since a child's peak memory starts from ours
            maker.shutdown()
            keys = "--set", f"channel.replay={path}", "--set", "run.frames=10"
            ours = cost("-m", "testbed", "export", "underwater", Path(folder) / "heard", "--channel", *keys)
            theirs = cost("-c", _PEER, path) if "7.3" in kind else ""
        print(f"| {kind} | {size:g} GB | {ours} | {theirs} |", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
