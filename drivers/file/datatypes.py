"""Sample types, by their SigMF names."""

import re
from dataclasses import dataclass

import numpy as np

from dsp.arrays import ComplexArray, FloatArray

_OTHER_NAMES = {"complex64": "cf32", "cfile": "cf32", "complex128": "cf64"}
_PATTERN = re.compile(r"([cr])(f16|f32|f64|[iu]32|i24|[iu]16|[iu]8)(?:_?([lb]e))?")
_PACKED = np.dtype("V3")


@dataclass(frozen=True)
class Datatype:
    """A sample type, and the type of its I and of its Q. NumPy has no 24-bit integer, so that is three plain bytes.

    A real type, as sound has, is one with no Q.
    """

    name: str
    component: np.dtype

    @property
    def sample_bytes(self) -> int:
        return (1 if self.is_real else 2) * self.component.itemsize

    @property
    def is_real(self) -> bool:
        return self.name.startswith("r")

    @property
    def is_integer(self) -> bool:
        return self.component.kind != "f"

    def to_complex(self, data: bytes | bytearray | memoryview) -> ComplexArray:
        parts = full_scale(self._unpacked(data))
        return parts.astype(np.complex64) if self.is_real else parts.view(np.complex64)

    def _unpacked(self, data: bytes | bytearray | memoryview) -> np.ndarray:
        if self.component != _PACKED:
            return np.frombuffer(data, self.component)
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        widened = np.zeros((len(triples), 4), np.uint8)
        widened[:, 1:] = triples[:, ::-1] if self.name.endswith("be") else triples
        return widened.view("<i4").ravel()

    def from_complex(self, samples: ComplexArray) -> np.ndarray:
        """I and Q in turn, rounded, and clipped at full scale if they are integers."""
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        parts = parts[::2].copy() if self.is_real else parts
        if not self.is_integer:
            return parts.astype(self.component, copy=False)
        limits = np.iinfo(self.component)
        codes = (parts.astype(float) + (self.component.kind == "u")) * 2 ** (limits.bits - 1)
        return np.rint(codes).clip(limits.min, limits.max).astype(self.component)


CF32 = Datatype("cf32_le", np.dtype("<f4"))


def full_scale(values: np.ndarray) -> FloatArray:
    """As float32. Integers are scaled here and nowhere else, so that full scale is 1.0 however a file is reached."""
    with np.errstate(over="ignore", invalid="ignore"):  # a damaged sample stays one, as infinity or NaN
        parts = values.astype(np.float32, copy=False)
    if values.dtype.kind != "f":
        parts *= np.float32(2.0 ** (1 - 8 * values.dtype.itemsize))
        if values.dtype.kind == "u":
            parts -= 1
    return parts


def datatype_of(component: np.dtype) -> Datatype:
    """The type whose I and Q are each of this NumPy type."""
    order = "" if component.itemsize == 1 else "_be" if component.str.startswith(">") else "_le"
    return Datatype(f"c{component.kind}{8 * component.itemsize}{order}", component)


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
    if component == "i24":
        return Datatype(f"{kind}i24_{order}", _PACKED)
    pair = datatype_of(np.dtype(f"{'>' if order == 'be' else '<'}{component[0]}{int(component[1:]) // 8}"))
    return Datatype(kind + pair.name[1:], pair.component)


def real_valued(what: str, otherwise: str = "") -> ValueError:
    return ValueError(
        f"{what} is real-valued, and the receiver needs complex baseband: "
        f"mix it down to I and Q, and save that as cf32_le{otherwise}"
    )
