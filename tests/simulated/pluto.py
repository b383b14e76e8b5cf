"""A simulated PlutoSDR, or two, with a cable from TX to RX. To start one by hand:

    python -m tests.simulated.pluto [--port N] [--pair] [--snr-db DB]

With TX at -20 dB, RX at 40 dB and 12 dB of back-off, the ADC sees what the DAC was given, and noise `snr_db` below it
over the sampled band.
"""

import argparse
import json
import signal
import threading
import time

import numpy as np

from tests.simulated.iiod import Iiod
from tests.simulated.pluto_chip import ADC, DAC, DEBUG, RX, RX_LO, TX, TX_LO, Chip

CABLE_LOSS_DB = 20
CABLE = np.exp(1j).astype(np.complex64)
DC_OFFSET = np.complex64(0.01 - 0.005j)
TICK_S = 0.004
PATIENCE_S = 1.0
SHORTEST_TURN_S = TICK_S / 4


class SimulatedPluto:
    """`tx` and `rx` are the servers at the two ends of the cable: the same one, unless `pair`.

    The units of a pair are `ppm` off in opposite directions, which offsets their carriers. They share one sample clock.
    A `patient` clock waits up to a second for a late client, so that a busy machine cannot fail a test that is about
    something else. It counts that second in its own turns, so a pause that halts it too does not use any up. `lag_s` is
    how far the clock is behind the host's.
    """

    def __init__(self, *, pair=False, ppm=0.0, snr_db=20.0, patient=False, port=0, old_firmware=False):
        self._changed = threading.Condition()
        self.tx = Iiod(Chip(ppm, old_firmware), self._changed, port)
        self.rx = Iiod(Chip(-ppm, old_firmware), self._changed, port and port + 1) if pair else self.tx
        self.lag_s = 0.0
        self._patient = patient
        self._rng = np.random.default_rng(0)
        sigma = 10 ** ((-12 - 40 - snr_db) / 20) / np.sqrt(2)
        self._noise = (self._rng.standard_normal(1 << 21, np.float32) * np.float32(sigma)).view(np.complex64)
        self._phase = 0.0
        self._stopped = threading.Event()
        self._clock = threading.Thread(target=self._run_clock, daemon=True)
        self._clock.start()

    def close(self):
        self._stopped.set()
        self._clock.join()
        for server in {self.tx, self.rx}:
            server.unplug()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def _run_clock(self):
        started_s = due_s = time.monotonic()
        ticks = turns_waited = 0
        # After a pause of its own the clock catches up at twice the rate: no client could keep up with a burst.
        while not self._stopped.wait(max(due_s - time.monotonic(), SHORTEST_TURN_S)):
            with self._changed:
                count = round(TICK_S * self.rx.chip.rate_hz)
                if not (self._patient and self._client_is_late(count)):
                    turns_waited = 0
                elif turns_waited * SHORTEST_TURN_S < PATIENCE_S:
                    turns_waited += 1
                    continue
                self._tick(count)
                self._changed.notify_all()
            ticks += 1
            due_s = max(due_s + TICK_S, time.monotonic() - TICK_S) if self._patient else started_s + ticks * TICK_S
            self.lag_s = max(0.0, time.monotonic() - started_s - ticks * TICK_S)

    def _client_is_late(self, count):
        dac, adc = self.tx.chip.cores[DAC], self.rx.chip.cores[ADC]
        return (dac.pushes and not dac.queue and len(dac.part) < count) or adc.is_full

    def _tick(self, count):
        tx, rx = self.tx.chip, self.rx.chip
        if not tx.cores[DAC].size and not rx.cores[ADC].size:
            tx.cores[DAC].status |= 1
            return
        sent = tx.play(count)
        if not rx.cores[ADC].size:
            return
        if rx is tx and rx.number(DEBUG, "loopback") == 1:
            rx.capture(sent * (tx.stream_rate_hz(DAC) == rx.stream_rate_hz(ADC)))
            return
        start = self._rng.integers(len(self._noise) - count)
        heard = self._noise[start : start + count] + self._through_cable(sent)
        if rx.attributes[RX]["gain_control_mode"] != "manual":
            self._run_agc(heard)
        rx.capture(heard * np.float32(10 ** (rx.number(RX, "hardwaregain") / 20)) + DC_OFFSET)

    def _through_cable(self, sent):
        tx, rx = self.tx.chip, self.rx.chip
        offset_hz = tx.number(TX_LO, "frequency") * (1 + tx.ppm * 1e-6)
        offset_hz -= rx.number(RX_LO, "frequency") * (1 + rx.ppm * 1e-6)
        rates_agree = tx.stream_rate_hz(DAC) == rx.stream_rate_hz(ADC) == rx.rate_hz
        if not (tx.is_on(TX_LO) and rx.is_on(RX_LO) and rates_agree) or abs(offset_hz) > rx.rate_hz / 2:
            return np.complex64(0)
        if offset_hz:
            step = 2 * np.pi * offset_hz / rx.rate_hz
            phase = (self._phase + step * np.arange(len(sent))).astype(np.float32)
            sent = sent * (np.cos(phase) + 1j * np.sin(phase))
            self._phase = (self._phase + step * len(sent)) % (2 * np.pi)
        return sent * (CABLE * np.float32(10 ** ((tx.number(TX, "hardwaregain") - CABLE_LOSS_DB) / 20)))

    def _run_agc(self, heard):
        """Aim for 15 dB under full scale, and hold still while within 4 dB of that."""
        chip = self.rx.chip
        ideal_db = np.clip(round(-15 - 10 * np.log10(np.vdot(heard, heard).real / len(heard))), -1, 71)
        if abs(ideal_db - chip.number(RX, "hardwaregain")) > 4:
            chip.attributes[RX]["hardwaregain"] = f"{ideal_db:.6f} dB"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--port", type=int, default=0, help="the default is a free one; a pair also takes the next")
    parser.add_argument("--pair", action="store_true")
    parser.add_argument("--ppm", type=float, default=0.0)
    parser.add_argument("--snr-db", type=float, default=20.0)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with SimulatedPluto(**vars(parser.parse_args())) as pluto:
        print(json.dumps({"tx": pluto.tx.device, "rx": pluto.rx.device}), flush=True)
        stop.wait()
        print(json.dumps({"silent": pluto.tx.chip.is_silent, "clock_lag_s": pluto.lag_s}))


if __name__ == "__main__":
    main()
