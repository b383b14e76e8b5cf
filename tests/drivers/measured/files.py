"""Small files in the layouts of the libraries of measured channels."""

import h5py
import numpy as np
from scipy.io import savemat

CARRIER_HZ, TAP_RATE_HZ, SNAPSHOT_RATE_HZ = 24e3, 8000.0, 20.0
CONTAINERS = ("5", "7", "7.3")


def save(path, variables, container="7.3"):
    """Arrays have MATLAB's axes. Version 7 is compressed."""
    if container != "7.3":
        savemat(path, variables, do_compression=container == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            for key, each in value.items() if isinstance(value, dict) else [("", value)]:
                stored = np.ascontiguousarray(np.atleast_2d(each).T)
                if np.iscomplexobj(stored):
                    stored = stored.view([("real", stored.real.dtype), ("imag", stored.real.dtype)])
                file.create_dataset(f"{name}/{key}".rstrip("/"), data=stored, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def fading_taps(duration_s, seed=0, taps=64, doppler_hz=1.0):
    """(time, delay): three paths between taps, within 5 ms, each turning at its own rate."""
    rng, times_s = np.random.default_rng(seed), np.arange(round(duration_s * SNAPSHOT_RATE_HZ) + 1) / SNAPSHOT_RATE_HZ
    gains = [1, 0.5, 0.3] * np.exp(2j * np.pi * (rng.random(3) + doppler_hz * rng.uniform(-1, 1, 3) * times_s[:, None]))
    offsets = np.arange(taps) - rng.uniform(10, 50, (3, 1))
    return gains @ (np.sinc(offsets) * np.exp(-((offsets / 6) ** 2)))


def uwa_channels(duration_s=4.0, hydrophones=2, phase=None, speed_m_s=1.5, **more):
    """`phase` is "theta_hat" or "phi_hat", for a source that closes at `speed_m_s` and rocks."""
    responses = np.stack([fading_taps(duration_s, seed).T for seed in range(hydrophones)], axis=1)
    params = {"fs_delay": TAP_RATE_HZ, "fs_time": SNAPSHOT_RATE_HZ, "fc": CARRIER_HZ}
    variables = {"h_hat": responses, "params": params, "version": 1.0, **more}
    if phase:
        times_s = np.arange(round(duration_s * TAP_RATE_HZ) + 1) / TAP_RATE_HZ
        closed_m = speed_m_s * times_s + 0.02 * np.sin(times_s + np.arange(hydrophones)[:, None])
        variables[phase] = 2 * np.pi * CARRIER_HZ * closed_m / 1500
    return variables


def watermark(duration_s=4.0, **more):
    rates = {"fs_t": SNAPSHOT_RATE_HZ, "fs_tau": TAP_RATE_HZ, "fc": CARRIER_HZ}
    return {"h": fading_taps(duration_s), **rates, "V0": 0.0, **more}
