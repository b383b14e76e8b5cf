"""SigMF's complex sample types."""

import re
from dataclasses import dataclass

import numpy as np
from sigmf.sigmffile import dtype_info

from dsp.arrays import ComplexArray

_OTHER_NAMES = {"complex64": "cf32", "cfile": "cf32", "complex128": "cf64"}
_PATTERN = re.compile(r"([cr])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_?([lb]e))?")


@dataclass(frozen=True)
class Datatype:
    """A sample type. Integers are scaled here and nowhere else, so that full scale is 1.0 however a file is reached."""

    name: str
    component: np.dtype

    @property
    def sample_bytes(self) -> int:
        return 2 * self.component.itemsize

    def to_complex(self, data: bytes | bytearray) -> ComplexArray:
        with np.errstate(over="ignore", invalid="ignore"):  # a damaged sample stays one, as infinity or NaN
            parts = np.frombuffer(data, self.component).astype(np.float32, copy=False)
        if self.component.kind != "f":
            parts *= np.float32(2.0 ** (1 - 8 * self.component.itemsize))
            if self.component.kind == "u":
                parts -= 1
        return parts.view(np.complex64)


def parse_datatype(text: object) -> Datatype:
    """Read a SigMF type, or the name UHD, SoapySDR or NumPy has for it. Little-endian unless it says otherwise.

    Raises ValueError with the cause.
    """
    name = re.sub(r"[\s-]+", "_", str(text).strip().lower())
    name = re.sub("^(cs|sc)", "ci", re.sub("^fc", "cf", _OTHER_NAMES.get(name, name)))
    match = _PATTERN.fullmatch(name)
    if not match:
        raise ValueError(
            f"datatype {text!r} is unknown: use cf32, cf64, ci32, ci16, cu32 or cu16 with _le or _be, or ci8 or cu8"
        )
    kind, component, order = match.groups(default="le")
    if kind == "r":
        raise ValueError(
            f"datatype {text} is real-valued, and the receiver needs complex baseband: "
            "mix it down to I and Q, and save that as cf32_le"
        )
    name = f"c{component}" if component.endswith("8") else f"c{component}_{order}"
    return Datatype(name, dtype_info(name)["component_dtype"])
