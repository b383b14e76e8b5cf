"""The inside of a simulated Pluto: its attributes, with the checks that the real driver makes, and its two queues."""

import errno
from collections import deque
from dataclasses import dataclass, field

import numpy as np

PHY, DAC, ADC = "iio:device0", "iio:device1", "iio:device2"
MIN_TX_GAIN_DB = -89.75
STATUS_REGISTER = 0x80000088
FIR_NEEDED_BELOW_HZ = 2_083_333

RX, TX = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
RX_LO, TX_LO = (PHY, "OUTPUT", "altvoltage0"), (PHY, "OUTPUT", "altvoltage1")
FIR, DEBUG = (PHY, "INPUT", "out"), (PHY, "DEBUG", "")
CHIP, STREAMS = (PHY, "", ""), {DAC: (DAC, "OUTPUT", "voltage0"), ADC: (ADC, "INPUT", "voltage0")}
FPGA_FILTER_FACTOR = 8
TONES = [(DAC, "OUTPUT", f"altvoltage{index}") for index in range(4)]


def _power_on_attributes():
    both = {"sampling_frequency": "30720000", "rf_bandwidth": "18000000"}
    oscillator = {"frequency_available": "[325000000 1 3800000000]", "powerdown": "0"}
    return {
        RX: both
        | {
            "rf_bandwidth_available": "[200000 1 56000000]",
            "hardwaregain": "71.000000 dB",
            "hardwaregain_available": "[-3 1 71]",
            "gain_control_mode": "slow_attack",
            "gain_control_mode_available": "manual fast_attack slow_attack hybrid",
            "rf_port_select": "A_BALANCED",
            "rf_port_select_available": "A_BALANCED B_BALANCED C_BALANCED",
        },
        TX: both
        | {
            "rf_bandwidth_available": "[200000 1 40000000]",
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            "rf_port_select": "A",
            "rf_port_select_available": "A B",
        },
        RX_LO: oscillator | {"frequency": "2400000000"},
        TX_LO: oscillator | {"frequency": "2450000000"},
        FIR: {"voltage_filter_fir_en": "0"},
        DEBUG: {"loopback": "0"},
        CHIP: {"filter_fir_config": "FIR Rx: 0,0 Tx: 0,0", "tx_path_rates": "", "ensm_mode": "fdd"},
        **{tone: {"raw": "1", "scale": "0.250000"} for tone in TONES},
        **{(DAC, "OUTPUT", f"voltage{index}"): {} for index in range(2)},
        **{(ADC, "INPUT", f"voltage{index}"): {} for index in range(2)},
        **{place: {"sampling_frequency": "", "sampling_frequency_available": ""} for place in STREAMS.values()},
        (DAC, "DEBUG", ""): {"direct_reg_access": "0x0"},
        (ADC, "DEBUG", ""): {"direct_reg_access": "0x0"},
    }


@dataclass
class Core:
    """A DMA core. `queue` holds whole buffers of complex codes, and `part` the one that is being played or filled.

    While `filtered`, the FPGA's filter makes its stream eight times slower than the chip.
    """

    loss_flag: int
    kernel_buffers: int = 4
    size: int = 0
    cyclic: bool = False
    filtered: bool = False
    has_closed: bool = False
    pushes: int = 0
    status: int = 0
    register: int = 0
    queue: deque = field(default_factory=deque)
    part: np.ndarray = field(default_factory=lambda: np.empty(0, np.complex64))

    def reset(self, size=0, cyclic=False):
        self.size, self.cyclic, self.pushes, self.part = size, cyclic, 0, self.part[:0]
        self.queue.clear()

    @property
    def is_full(self):
        return len(self.queue) >= self.kernel_buffers


class Chip:
    """One unit. `writes` lists every attribute write as (place, name, value), and `ppm` is its crystal's error.

    `calibrations` has (TX gain, whether the TX oscillator was on) for each tone that a change of rate set off.
    `old_firmware` has an iiod from before 0.23, and none of the attributes that the testbed can do without.
    """

    def __init__(self, ppm=0.0, old_firmware=False):
        self.ppm = ppm
        self.old_firmware = old_firmware
        self.attributes = _power_on_attributes()
        self.cores = {DAC: Core(loss_flag=1), ADC: Core(loss_flag=4)}
        self.writes = []
        self.calibrations = []
        self.samples_sent = 0
        if old_firmware:
            for place in (RX_LO, TX_LO):
                del self.attributes[place]["powerdown"]
            for place in STREAMS.values():
                self.attributes[place].clear()

    def is_on(self, oscillator):
        return self.attributes[oscillator].get("powerdown", "0") == "0" and self.attributes[CHIP]["ensm_mode"] == "fdd"

    def stream_rate_hz(self, core):
        return self.rate_hz // (FPGA_FILTER_FACTOR if self.cores[core].filtered else 1)

    def number(self, place, name):
        return float(self.attributes[place][name].split()[0])

    @property
    def rate_hz(self):
        return self.number(RX, "sampling_frequency")

    @property
    def tones_on(self):
        return any(self.number(tone, "raw") and self.number(tone, "scale") for tone in TONES)

    @property
    def is_silent(self):
        """All four steps have been taken. With any one left out, a real unit still radiates."""
        return (
            self.number(TX, "hardwaregain") == MIN_TX_GAIN_DB
            and not self.cores[DAC].size
            and not self.tones_on
            and self.attributes[TX_LO].get("powerdown", "1") == "1"
        )

    def read(self, place, name):
        if name == "direct_reg_access":
            core = self.cores[place[0]]
            return hex(core.status if core.register == STATUS_REGISTER else 0)
        if name == "tx_path_rates":
            rate = round(self.rate_hz)
            return f"BBPLL:{rate * 32} DAC:{rate * 8} T2:{rate * 8} T1:{rate * 4} TF:{rate * 4} TXSAMP:{rate}"
        if place in STREAMS.values() and name == "sampling_frequency":
            return f"{self.stream_rate_hz(place[0]):.0f}"
        if place in STREAMS.values():
            return f"{self.rate_hz:.0f} {self.rate_hz // FPGA_FILTER_FACTOR:.0f} "
        return self.attributes[place][name]

    def write(self, place, name, value):
        """Raises ValueError for what the driver answers with EINVAL, and OSError for its other refusals."""
        if name == "direct_reg_access":
            core = self.cores[place[0]]
            core.register, *data = (int(word, 0) for word in value.split())
            core.status &= ~data[0] if data and core.register == STATUS_REGISTER else -1
            return
        if name not in self.attributes[place] or name.endswith("_available"):
            raise OSError(errno.EACCES, name)
        self.writes.append((place, name, value))
        if place in STREAMS.values():
            _require(value in self.read(place, f"{name}_available").split())
            self.cores[place[0]].filtered = float(value) < self.rate_hz
            return
        self.attributes[place][name] = self._accept(place, name, value)
        if name == "sampling_frequency":
            self.attributes[RX][name] = self.attributes[TX][name] = self.attributes[place][name]
            self.calibrations.append((self.number(TX, "hardwaregain"), self.is_on(TX_LO)))
        if (place, name) == (RX_LO, "frequency"):
            self.attributes[RX]["hardwaregain_available"] = "[-1 1 73]" if int(value) <= 1.3e9 else "[-3 1 71]"

    def _accept(self, place, name, value):
        """The value that the chip settles on."""
        available = self.attributes[place].get(f"{name}_available", "")
        if name == "sampling_frequency":
            lowest = FIR_NEEDED_BELOW_HZ / (4 if self.number(FIR, "voltage_filter_fir_en") else 1)
            _require(lowest <= int(value) <= 61_440_000)
            return str(int(value) - 1)  # the PLL lands just short
        if name == "voltage_filter_fir_en":
            value = str(int(value in ("1", "True")))
            _require(value == "1" or self.rate_hz >= FIR_NEEDED_BELOW_HZ - 1)
            return value
        if name == "filter_fir_config":
            _require(not self.number(FIR, "voltage_filter_fir_en"))  # taps cannot be loaded into a running filter
            return "FIR Rx: 128,4 Tx: 128,4"
        if not available.startswith("["):
            _require(not available or value in available.split())
            return value
        low, step, high = map(float, available.strip("[]").split())
        if name == "rf_bandwidth":
            return str(int(min(max(int(value), low), high)))
        _require(low <= float(value) <= high)
        if name == "frequency":
            return str(int(value) // 4 * 4)
        if place == RX and self.attributes[RX]["gain_control_mode"] != "manual":
            return self.attributes[RX][name]
        return f"{round(float(value) / step) * step:.6f} dB"

    def play(self, count):
        """The DAC's next `count` samples, at a full scale of 1."""
        core = self.cores[DAC]
        if not core.size:
            core.status |= core.loss_flag
            return np.full(count, 0.25 * self.tones_on, np.complex64)
        while len(core.part) < count and core.queue:
            core.part = np.concatenate((core.part, core.queue[0] if core.cyclic else core.queue.popleft()))
        codes, core.part = core.part[:count], core.part[count:]
        self.samples_sent += np.count_nonzero(codes)
        if len(codes) < count:
            core.status |= core.loss_flag
            codes = np.pad(codes, (0, count - len(codes)))
        return codes * np.float32(2**-15)

    def capture(self, samples):
        """Pass samples at a full scale of 1 through the 12-bit ADC, into buffers or, if none is free, into nothing."""
        core = self.cores[ADC]
        codes = np.clip(np.rint(samples.view(np.float32) * 2048), -2048, 2047).view(np.complex64)
        core.part = np.concatenate((core.part, codes))
        while len(core.part) >= core.size:
            if core.is_full:
                core.status |= core.loss_flag
            else:
                core.queue.append(core.part[: core.size])
            core.part = core.part[core.size :]

    def context_xml(self):
        devices = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
        body = '<context-attribute name="hw_model" value="Simulated PlutoSDR" />'
        for device, label in devices.items():
            places = sorted((place for place in self.attributes if place[0] == device), key=_xml_order)
            body += f'<device id="{device}" name="{label}">{"".join(map(self._place_xml, places))}</device>'
        return f'<?xml version="1.0" encoding="utf-8"?>{_DOCTYPE}<context name="xml">{body}</context>'

    def _place_xml(self, place):
        device, kind, channel = place
        tag = "debug-attribute" if kind == "DEBUG" else "attribute"
        xml = "".join(f'<{tag} name="{name}" />' for name in self.attributes[place])
        if device != PHY and channel.startswith("voltage"):
            bits = 12 if device == ADC else 16
            xml = f'<scan-element index="{channel[-1]}" format="le:S{bits}/16&gt;&gt;0" />{xml}'
        return f'<channel id="{channel}" type="{kind.lower()}">{xml}</channel>' if channel else xml


def _xml_order(place):
    return (not place[2], place[1], place[2])


def _require(condition):
    if not condition:
        raise ValueError


# libiio validates the context against whatever document type it declares.
_ELEMENTS = {
    "context": ("(context-attribute | device)*", "name"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel | attribute | debug-attribute)*", "id name"),
    "channel": ("(scan-element | attribute)*", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}
_DOCTYPE = "<!DOCTYPE context [{}]>".format(
    "".join(
        f"<!ELEMENT {element} {content}>"
        + "".join(f"<!ATTLIST {element} {name} CDATA #IMPLIED>" for name in names.split())
        for element, (content, names) in _ELEMENTS.items()
    )
)
