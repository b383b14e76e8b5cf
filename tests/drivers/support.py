"""What the tests of radios share: skipping for a missing library, the simulated devices, and a cable test."""

import ctypes.util
import importlib.util
import os
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy.signal import correlate

from drivers import RadioSettings, open_radio
from drivers.pluto import library as pluto
from drivers.soapy import library as soapy
from tests.simulated.iiod import LONGEST_WAIT_S
from tests.simulated.pluto import SimulatedPluto
from tests.simulated.soapy import SoapyBench, build_module

_IS_INSTALLED = {
    "pyadi-iio": lambda: importlib.util.find_spec("adi"),
    "libiio0": lambda: ctypes.util.find_library("iio"),
    "libiio-utils": lambda: shutil.which("iio_info"),
    "libsoapysdr-dev": lambda: _has_soapy_headers(),
    "soapysdr0.8-module-hackrf": lambda: "libHackRFSupport.so" in soapy.modules(),
    "soapysdr0.8-module-rtlsdr": lambda: "librtlsdrSupport.so" in soapy.modules(),
    "sounddevice": lambda: importlib.util.find_spec("sounddevice"),
    "libportaudio2": lambda: ctypes.util.find_library("portaudio"),
    "libasound2-plugins": lambda: any(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so")),
    "pulseaudio": lambda: shutil.which("pulseaudio") and shutil.which("pactl"),
    "g++": lambda: shutil.which("c++"),
}


def require(*packages):
    """Skip the test unless these packages are installed."""
    for package in packages:
        if not _IS_INSTALLED[package]():
            pytest.skip(f"needs the package {package}")


def _has_soapy_headers():
    source = b"#include <SoapySDR/Version.h>\n"
    return subprocess.run(["c++", "-E", "-xc++", "-"], input=source, capture_output=True).returncode == 0


@dataclass
class Bench:
    """A simulated cable with a radio at each end, at settings that give unit gain and an SNR of 20 dB."""

    tx: RadioSettings
    rx: RadioSettings
    simulator: Any

    @property
    def _is_pluto(self):
        return isinstance(self.simulator, SimulatedPluto)

    @property
    def is_silent(self):
        return (self.simulator.tx.chip if self._is_pluto else self.simulator).is_silent

    @property
    def samples_sent(self):
        return self.simulator.tx.chip.samples_sent if self._is_pluto else self.simulator.state["samples_sent"]

    def unplug(self):
        (self.simulator.tx if self._is_pluto else self.simulator).unplug()

    def stall(self):
        (self.simulator.tx if self._is_pluto else self.simulator).stall()


@pytest.fixture(scope="session")
def soapy_module(tmp_path_factory):
    """The simulated module, on the search path of this process and of those it starts."""
    require("g++", "libsoapysdr-dev")
    if not _BUILT:  # SoapySDR loads its modules once, and each conftest has its own copy of this fixture
        _BUILT.append(tmp_path_factory.mktemp("soapy"))
        build_module(_BUILT[0])
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(_BUILT[0])


_BUILT = []


@pytest.fixture
def make_bench(request, tmp_path, monkeypatch):
    """Makes a Bench of "pluto" or "soapy": one radio, or with `pair` two. For SoapySDR, `model` picks both.

    The simulated Pluto is threads of this process, so it halts whenever they do, as in a garbage collection on a busy
    machine, while libiio's time-out runs on. The driver therefore waits longer for it, unless the test `will_stall` it.
    """

    def make(kind, *, pair=False, patient=True, will_stall=False, model="duplex", **options):
        if kind == "pluto":
            require("pyadi-iio", "libiio0")
            if not will_stall:
                monkeypatch.setattr(pluto, "TIMEOUT_MS", 1000 * LONGEST_WAIT_S)
            simulator = SimulatedPluto(pair=pair, patient=patient, **options)
            request.addfinalizer(simulator.close)
            devices, gains_db = (simulator.tx.device, simulator.rx.device), (-20.0, 40.0)
        else:
            request.getfixturevalue("soapy_module")
            simulator = SoapyBench(tmp_path)
            devices = [simulator.device(model, serial, patient, **options) for serial in ("1", "2" if pair else "1")]
            gains_db = (0.0, 0.0)
        tx, rx = (RadioSettings(device, 1e6, 2.4e9, gain) for device, gain in zip(devices, gains_db, strict=True))
        return Bench(tx, rx, simulator)

    return make


def wait_until(condition, timeout_s=30.0):
    deadline_s = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.01)


def noise_like(count, seed=0):
    """A signal 12 dB under full scale that correlates with itself at one lag only."""
    return (0.25 * np.exp(2j * np.pi * np.random.default_rng(seed).random(count))).astype(np.complex64)


def read_samples(radio, count):
    """The next chunks that are not empty, up to at least `count` samples."""
    chunks = []

    def has_enough():
        if len((chunk := radio.read()).samples):
            chunks.append(chunk)
        return sum(len(chunk.samples) for chunk in chunks) >= count

    deadline_s = time.monotonic() + 30
    while not has_enough():
        assert time.monotonic() < deadline_s, "the samples never came"
    return chunks


def joined(chunks):
    return np.concatenate([chunk.samples for chunk in chunks])


@contextmanager
def listening(radio):
    """Read in another thread. The list that this yields has all that was heard, once the block has ended."""
    chunks = read_samples(radio, 1)
    done = threading.Event()

    def listen():
        while not done.is_set():
            chunks.extend(read_samples(radio, 1))
        chunks.extend(read_samples(radio, 500_000))  # more than a device's queue holds

    with ThreadPoolExecutor(1) as pool:
        listener = pool.submit(listen)
        try:
            yield chunks
        finally:
            done.set()
        listener.result()


def cable_gain(bench):
    """The gain with which a burst crosses the cable, when one process opens both ends."""
    sent = noise_like(20_000)
    with open_radio(bench.tx, bench.rx, transmit=True) as radio, listening(radio) as chunks:
        radio.write(sent)
        radio.drain()
    return abs(locate(sent, joined(chunks))[1])


def locate(sent, heard):
    """The stretch of `heard` that best matches `sent`, and its complex gain."""
    match = correlate(heard, sent, "valid")
    start = np.abs(match).argmax()
    return heard[start : start + len(sent)], match[start] / np.vdot(sent, sent)
