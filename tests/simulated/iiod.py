"""A server on loopback that speaks iiod's text protocol for one simulated chip."""

import errno
import socket
import socketserver
import threading
import time
from contextlib import suppress

import numpy as np

from tests.simulated.pluto_chip import ADC, DAC

LONGEST_WAIT_S = 60
"""For a buffer. It only keeps a thread from waiting for ever on a client that has gone."""


class Iiod(socketserver.ThreadingTCPServer):
    """`changed` guards the chip, and is notified whenever its queues move.

    Each write of an attribute takes `write_s`, and RX's stream takes `start_s` to start.
    """

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, chip, changed, port=0):
        super().__init__(("127.0.0.1", port), _Connection)
        self.chip = chip
        self.changed = changed
        self.answering = threading.Event()
        self.answering.set()
        self.connections = set()
        self.write_s = self.start_s = 0.0
        self.uri = f"ip:127.0.0.1:{self.server_address[1]}"
        self.device = f"pluto:{self.uri}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def unplug(self):
        """Vanish: every connection drops, and no new one is taken."""
        self.shutdown()
        self.server_close()
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.answering.set()

    def stall(self):
        """Hang: connections stay open, and nothing is answered."""
        self.answering.clear()


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        self.chip, self.changed = self.server.chip, self.server.changed
        self.core = None
        self.server.connections.add(self.request)
        try:
            with suppress(OSError):
                for line in self.rfile:
                    self.server.answering.wait()
                    verb, *words = line.decode().split() or [""]
                    if verb == "EXIT":
                        break
                    if verb:
                        self.wfile.write(self._answer(verb, words))
        finally:
            self.server.connections.discard(self.request)
            self.on_close()  # as iiod does for a client that dies, with the gain and the oscillator left as they were

    def _answer(self, verb, words):
        try:
            reply = getattr(self, f"on_{verb.lower()}")(*words)
        except (AttributeError, TypeError, ValueError):
            reply = -errno.EINVAL
        except KeyError:
            reply = -errno.ENOENT
        except PermissionError as error:
            reply = -error.errno
        return reply if isinstance(reply, bytes) else b"%d\n" % reply

    def on_print(self):
        return _counted(self.chip.context_xml())

    def on_version(self):
        return b"0.24.simulat\n"

    def on_timeout(self, milliseconds):
        return 0

    def on_gettrig(self, device):
        return -errno.ENOENT

    def on_set(self, device, _, count):
        core = self.chip.cores[device]
        if self.chip.old_firmware and core.has_closed:  # it loses a race with its own thread, which frees the buffer
            return -errno.EBUSY
        core.kernel_buffers = int(count)
        return 0

    def on_read(self, *words):
        with self.changed:
            return _counted(self.chip.read(*_locate(words)) + "\0")

    def on_write(self, *words):
        value = self.rfile.read(int(words[-1])).rstrip(b"\0").decode()
        time.sleep(self.server.write_s)
        with self.changed:
            self.chip.write(*_locate(words[:-1]), value)
        return int(words[-1])

    def on_open(self, device, samples, mask, cyclic=None):
        time.sleep(self.server.start_s if device == ADC else 0)
        with self.changed:
            if self.chip.cores[device].size:
                return -errno.EBUSY
            self.core, self.mask = self.chip.cores[device], mask
            self.core.reset(int(samples), cyclic is not None)
            if device == ADC:
                self.core.status |= self.core.loss_flag  # it has had nowhere to put its samples until now
        return 0

    def on_close(self, device=None):
        with self.changed:
            if self.core:
                self.core.reset()
                self.core.has_closed = True
                self.core = None
        return 0

    def on_readbuf(self, device, size):
        with self.changed:
            if not self.changed.wait_for(lambda: self.core.queue, LONGEST_WAIT_S):
                return -errno.ETIMEDOUT
            data = self.core.queue.popleft().view(np.float32).astype("<i2").tobytes()
        # In two parts, as a buffer crosses a real network. Only the first has the mask.
        first, rest = data[: len(data) // 12 * 4], data[len(data) // 12 * 4 :]
        return b"%d\n%s\n%s%d\n%s" % (len(first), self.mask.encode(), first, len(rest), rest)

    def on_writebuf(self, device, size):
        self.wfile.write(b"0\n")
        codes = np.frombuffer(self.rfile.read(int(size)), "<i2") & ~0xF  # the DAC takes the top 12 bits
        samples = codes.astype(np.float32).view(np.complex64)
        with self.changed:
            if device != DAC or (self.core.cyclic and self.core.pushes):
                return -errno.EBUSY
            if not self.changed.wait_for(lambda: not self.core.is_full, LONGEST_WAIT_S):
                return -errno.ETIMEDOUT
            # A stream's first buffer is lost while the DAC changes over from its tones.
            self.core.queue.append(samples if self.core.pushes or self.core.cyclic else np.zeros_like(samples))
            self.core.pushes += 1
        return int(size)


def _locate(words):
    device, *place, name = words
    return (device, *place, "", "")[:3], name


def _counted(text):
    return b"%d\n%s\n" % (len(text), text.encode())
