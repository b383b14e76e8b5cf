"""What a user can set on a code."""

from dataclasses import dataclass, field

from dsp.plugins.options import NO_OPTIONS, Options
from dsp.registry import CODES

NO_CODE = "none"
LOWEST_LDPC_RATE, HIGHEST_LDPC_RATE = 0.2, 0.9


@dataclass(frozen=True)
class Coding:
    """A code and its parameters.

    A codeword has `length` bits on the air, of which the share `rate` is its message and CRC. With no `length`, one is
    chosen that fills the frame. `iterations` limits the decoder's, and `passes` the times that a frame is detected and
    decoded: 1 is no feedback. `options` are a plug-in's own settings.
    """

    kind: str = NO_CODE
    rate: float = 0.5
    length: int | None = None
    iterations: int | None = None
    passes: int = 3
    options: Options = NO_OPTIONS
    _revision: int = field(default=0, init=False, repr=False)  # so that nothing cached outlives a redefinition

    def __post_init__(self) -> None:
        if self.is_coded:
            entry = CODES.named(self.kind)
            object.__setattr__(self, "options", entry.checked(self.options))
            object.__setattr__(self, "_revision", entry.revision)
        elif self.options:
            raise ValueError(f"code {NO_CODE!r} has no option {next(iter(self.options))!r}")
        if not 0 < self.rate <= 1:
            raise ValueError(f"the code's rate must be above 0 and at most 1, not {self.rate}")
        if self.kind == "ldpc" and not LOWEST_LDPC_RATE <= self.rate <= HIGHEST_LDPC_RATE:
            raise ValueError(f"ldpc has rates from {LOWEST_LDPC_RATE} to {HIGHEST_LDPC_RATE}, not {self.rate}")
        for name in ("length", "iterations", "passes"):
            value = getattr(self, name)
            if value is not None and not (value >= 1 and float(value).is_integer()):
                raise ValueError(f"the code's {name} must be a whole number of at least 1, not {value}")
            object.__setattr__(self, name, value and int(value))

    @property
    def is_coded(self) -> bool:
        return self.kind != NO_CODE

    @property
    def signature(self) -> str:
        """What TX and RX must agree on, as text. What only the decoder reads is left out."""
        if not self.is_coded:
            return NO_CODE
        entry = CODES[self.kind]
        settings = {**entry.defaults, **self.options}
        encoder_reads = () if entry.is_built_in else getattr(entry.functions[0], "__kwdefaults__", settings) or ()
        options = (f"{name}={settings[name]!r}" for name in sorted(encoder_reads))
        return " ".join([self.kind, f"{self.rate:.6g}", str(self.length or "auto"), *options])
