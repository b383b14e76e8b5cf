"""Holding the TUI to a share of one core, whatever the terminal's size and the machine's speed."""

import time

_REDRAW_S = 0.012
"""About what a plot takes to draw. An error here is made good at the next refresh."""


class CpuBudget:
    """Earns `share` of each second, and spends whatever CPU time this process uses."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._credit_s = 0.0
        self._wall_s, self._cpu_s = time.monotonic(), time.process_time()

    def redraws(self) -> int:
        """How many plots may be redrawn now."""
        wall_s, cpu_s = time.monotonic(), time.process_time()
        credit_s = self._credit_s + self._share * (wall_s - self._wall_s) - (cpu_s - self._cpu_s)
        self._wall_s, self._cpu_s = wall_s, cpu_s
        # Neither a quiet spell nor a burst of typing is remembered for more than a second.
        self._credit_s = min(max(credit_s, -self._share), self._share)
        return max(int(self._credit_s / _REDRAW_S), 0)
