"""Stand-ins for libhackrf and librtlsdr, under the real SoapyHackRF and SoapyRTLSDR modules. To use them by hand:

    python -m tests.simulated.usb.bench FOLDER

Two HackRFs and an RTL-SDR share one cable, and no USB device is touched. Gains are taken and have no effect: at 12 dB
of back-off, the sampled band has an SNR of 20 dB.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

FIELDS = ("tx_streaming", "tx_gain_db", "samples_sent")
DEVICES = {
    "hackrf": f"soapy:driver=hackrf,serial={1:032}",
    "second hackrf": f"soapy:driver=hackrf,serial={2:032}",
    "rtlsdr": "soapy:driver=rtlsdr,serial=00000001",
}


def build_libraries(folder):
    for name in ("hackrf", "rtlsdr"):
        flags = ["-std=c++17", "-O2", "-shared", "-fPIC", "-pthread", f"-Wl,-soname,lib{name}.so.0"]
        source = Path(__file__).with_name(f"{name}.cpp")
        subprocess.run(["c++", *flags, source, "-o", folder / f"lib{name}.so.0"], check=True)


class UsbBench:
    """The cable, and a view of its transmitter. Only a process that starts with `environment` sees the stand-ins."""

    def __init__(self, folder, libraries):
        path = Path(folder) / "cable"
        self.state = np.memmap(path, [(name, float) for name in FIELDS], "w+", shape=1)[0]
        self.environment = {"LD_LIBRARY_PATH": str(libraries), "GOCDM_CABLE": str(path)}

    @property
    def is_silent(self):
        return not self.state["tx_streaming"] and self.state["tx_gain_db"] == 0


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir(parents=True, exist_ok=True)
    build_libraries(target)
    for variable, value in UsbBench(target, target).environment.items():
        print(f"export {variable}={value}")
    for label, device in DEVICES.items():
        print(f"{label.upper().replace(' ', '_')}={device}")
