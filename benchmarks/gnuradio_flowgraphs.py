"""The GNU Radio side of gnuradio_fading.py and gnuradio_live.py, which run it in a Python that has GNU Radio.

It uses nothing of the testbed's, so the channel is independent of ours.
"""

import argparse
import math
import signal
import subprocess
import sys

DELAYS_US = (0.0, 1.3, 3.7, 6.1)
POWERS_DB = (0.0, -2.0, -5.0, -9.0)


def add_channel_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--python", default="/usr/bin/python3", help="a Python that can import gnuradio")
    parser.add_argument("--seed", type=int, default=1, help="of GNU Radio's fading and noise")


def launch(python: str, source: str, sink: str, **channel: float) -> subprocess.Popen[str]:
    """Start a flowgraph from `source` to `sink`, two files or two ZeroMQ addresses, and wait until it runs."""
    options = [f"--{name.replace('_', '-')}={value}" for name, value in channel.items()]
    process = subprocess.Popen([python, __file__, source, sink, *options], stdout=subprocess.PIPE, text=True)
    assert process.stdout
    if not process.stdout.readline():
        sys.exit(f"the flowgraph did not start in {python}: sudo apt install gnuradio, or give --python")
    return process


def run(arguments: argparse.Namespace) -> None:
    from gnuradio import blocks, channels, gr, zeromq

    size, rate_hz, seed = gr.sizeof_gr_complex, arguments.rate_hz, arguments.seed
    powers = [10 ** (power_db / 10) for power_db in POWERS_DB]
    # Each path is a sinc over a fixed set of taps, so all of them start a few taps in and leave as many after.
    delays = [4 + delay_us * 1e-6 * rate_hz for delay_us in DELAYS_US]
    magnitudes = [math.sqrt(power / sum(powers)) for power in powers]
    fading = channels.selective_fading_model(
        8, arguments.doppler_hz / rate_hz, False, 0.0, seed, delays, magnitudes, math.ceil(delays[-1]) + 5
    )
    front_end = channels.channel_model(
        math.sqrt(arguments.noise_variance), arguments.offset_hz / rate_hz, 1 + arguments.ppm * 1e-6, [1], seed
    )
    graph = gr.top_block()
    is_live = "://" in arguments.source
    if is_live:
        source, sink = zeromq.pull_source(size, 1, arguments.source), zeromq.push_sink(size, 1, arguments.sink)
    else:
        source, sink = blocks.file_source(size, arguments.source), blocks.file_sink(size, arguments.sink)
    graph.connect(source, fading, front_end, sink)
    graph.start()
    print("running", flush=True)
    if is_live:
        signal.pause()
    graph.wait()


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("source")
    options.add_argument("sink")
    options.add_argument("--seed", type=int, default=1)
    for name in ("rate-hz", "doppler-hz", "noise-variance", "offset-hz", "ppm"):
        options.add_argument(f"--{name}", type=float, default=0.0)
    run(options.parse_args())
