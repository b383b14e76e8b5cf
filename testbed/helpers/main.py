"""A helper: `python -m testbed.helpers.main DESCRIPTOR KERNEL_SET...`.

Each byte on standard input names a slot that holds a batch. A byte on standard output says that the outcomes have taken
its place, and the first that the kernels are loaded. It ends when its input does, and at any fault.
"""

import gc
import os
import sys
import time


def serve(descriptor: int, kernel_sets: list[str]) -> None:
    gc.disable()  # importing makes many objects, and hardly any garbage
    from dsp.receive.decoder import decode
    from dsp.receive.helpers import QUEUED
    from dsp.receive.warm_up import warm_up
    from testbed.helpers.slots import Slot

    slots = [Slot(descriptor, index) for index in range(QUEUED)]
    warm_up(kernel_sets)
    gc.freeze()
    gc.enable()
    ready_s = time.process_time()
    while os.write(1, b".") and (order := os.read(0, 1)):
        slot = slots[order[0]]
        slot.write((decode(slot.read()), time.process_time() - ready_s))


if __name__ == "__main__":
    serve(int(sys.argv[1]), sys.argv[2:])
    os._exit(0)
