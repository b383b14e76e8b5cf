"""Simulated SoapySDR devices on one cable. To build the module by hand and see how to use it:

    python -m tests.simulated.soapy FOLDER

| model    | Like      | Has                                                                                  |
|----------|-----------|--------------------------------------------------------------------------------------|
| `duplex` | a bladeRF | 12 bits, timestamps, underflow status, AGC and filters                               |
| `b200`   | a B200    | The same, but lists only the rates of its present clock, never reads AGC back as on, |
|          |           | and queues 16 USB frames unless `num_recv_frames` and `num_send_frames` say more     |
| `half`   | HackRF    | 8 bits, half duplex, none of the above                                               |
| `rxonly` | RTL-SDR   | 8 bits, no TX, a hole in its sample rates                                            |

`tx_queue=SAMPLES` sets the depth of TX's queue: a LimeSDR's is 4194304. `stamps=bytes` makes timestamps run twice as
fast, and `stamps=stuck` stops them. Every DAC wraps +1.0 round to -1.0.

Each opens in one process at a time, and `serial` tells two of a model apart. Rates are coerced to 64 MHz over a whole
number and gains to whole decibels. At gains of 0 dB and 12 dB of back-off, the sampled band has an SNR of 20 dB.
A `patient` device waits for a late client, so that a busy machine cannot fail a test that is about something else.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

FIELDS = (
    "unplugged",
    "stalled",
    "tx_streaming",
    "tx_gain_db",
    "tx_frequency_hz",
    "samples_sent",
    "most_queued_s",
    "rx_frames",
    "tx_frames",
)
MIN_TX_GAIN_DB = -60


def build_module(folder):
    """Compile the module into `folder`, which is then the value for SOAPY_SDR_PLUGIN_PATH."""
    source = Path(__file__).with_name("soapy_module.cpp")
    flags = ["-std=c++17", "-O1", "-shared", "-fPIC"]
    subprocess.run(["c++", *flags, source, "-o", folder / "libgocdmsim.so", "-lSoapySDR"], check=True)


class SoapyBench:
    """The cable, and a view of the transmitter on it that works whichever process has it open."""

    def __init__(self, folder):
        self._path = Path(folder) / "bench"
        self.state = np.memmap(self._path, [(name, float) for name in FIELDS], "w+", shape=1)[0]

    def device(self, model="duplex", serial="1", patient=False, **quirks):
        arguments = {"bench": self._path, "model": model, "serial": serial, "patient": int(patient), **quirks}
        return "soapy:driver=gocdmsim," + ",".join(f"{key}={value}" for key, value in arguments.items())

    @property
    def is_silent(self):
        return not self.state["tx_streaming"] and self.state["tx_gain_db"] == MIN_TX_GAIN_DB

    def unplug(self):
        self.state["unplugged"] = 1

    def stall(self):
        self.state["stalled"] = 1


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir(parents=True, exist_ok=True)
    build_module(target)
    print(f"export SOAPY_SDR_PLUGIN_PATH={target}\nDEVICE={SoapyBench(target).device()}")
