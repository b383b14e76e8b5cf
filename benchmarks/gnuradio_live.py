"""A live run whose channel is a GNU Radio flowgraph, over ZeroMQ: fading, noise, carrier offset and clock offset.

python benchmarks/gnuradio_live.py [--frames N] [--ebn0 DB] [--set KEY=VALUE]
"""

import argparse
import tempfile

from command_line import gocdm
from gnuradio_flowgraphs import add_channel_options, launch

from testbed.scenario import load_scenario


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--ebn0", type=float, default=20.0)
    parser.add_argument("--doppler", type=float, default=100.0, help="the greatest shift, in hertz")
    parser.add_argument("--offset", type=float, default=20e3, help="the carrier offset, in hertz")
    parser.add_argument("--ppm", type=float, default=20.0, help="the clock offset")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    add_channel_options(parser)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        into, out_of = f"ipc://{folder}/tx", f"ipc://{folder}/rx"
        changes = [
            *(f"radio.tx.device=zmq:{into}", f"radio.rx.device=zmq:{out_of}", "radio.backoff_db=0"),
            *("channel.profile=none", "channel.ebn0_db=inf", "waveform.oversample=2"),
            *(f"run.frames={arguments.frames}", "run.pace=free", *arguments.set),
        ]
        scenario = load_scenario("loopback", changes)
        format = scenario.frame_format()
        flowgraph = launch(
            arguments.python,
            into,
            out_of,
            rate_hz=scenario.radio_rate_hz,
            noise_variance=format.oversample * format.waveform.noise_variance(arguments.ebn0),
            doppler_hz=arguments.doppler,
            offset_hz=arguments.offset,
            ppm=arguments.ppm,
            seed=arguments.seed,
        )
        try:
            result = gocdm("run", "loopback", "--out", f"{folder}/run", *(f"--set={change}" for change in changes))
        finally:
            flowgraph.terminate()
            flowgraph.wait()
    for key in ("frames_sent", "frames_received", "dropped_samples", "bits", "ber", "ber_ci95", "elapsed_s"):
        print(f"{key:16}{result[key]}")


if __name__ == "__main__":
    main()
