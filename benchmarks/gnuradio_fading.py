"""BER of an exported file after GNU Radio's `selective_fading_model`, with noise before, during and after the frames.

python benchmarks/gnuradio_fading.py [--frames N] [--ebn0 DB,DB] [--doppler HZ,HZ] [--set KEY=VALUE]
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from command_line import gocdm
from gnuradio_flowgraphs import add_channel_options, launch

from testbed.scenario import load_scenario

SILENCE_SAMPLES = 50_001


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--frames", type=int, default=200)
    parser.add_argument("--ebn0", default="14,20")
    parser.add_argument("--doppler", default="100,300,500,1000", help="the greatest shifts, in hertz")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    add_channel_options(parser)
    arguments = parser.parse_args()
    print("oversample  Doppler  Eb/N0  received      BER  95% interval")
    for oversample in (1, 2):
        changes = [f"run.frames={arguments.frames}", f"waveform.oversample={oversample}", *arguments.set]
        scenario = load_scenario("loopback", changes)
        with tempfile.TemporaryDirectory() as folder:
            meta, data, padded = (Path(folder, name) for name in ("a.sigmf-meta", "a.sigmf-data", "padded"))
            gocdm("export", "loopback", meta, *(f"--set={change}" for change in changes))
            np.pad(np.fromfile(data, "<c8"), SILENCE_SAMPLES).tofile(padded)
            for doppler_hz, ebn0_db in itertools.product(arguments.doppler.split(","), arguments.ebn0.split(",")):
                noise_variance = oversample * scenario.frame_format().waveform.noise_variance(float(ebn0_db))
                channel = {"rate_hz": scenario.radio_rate_hz, "doppler_hz": doppler_hz, "seed": arguments.seed}
                if launch(arguments.python, str(padded), str(data), noise_variance=noise_variance, **channel).wait():
                    sys.exit("the flowgraph failed")
                result = gocdm("decode", meta)
                ber = "{:.1e}  {:.1e} to {:.1e}".format(result["ber"], *result["ber_ci95"]) if result["bits"] else "-"
                received = f"{result['frames_received']}/{result['frames_sent']}"
                print(f"{oversample:10}  {doppler_hz:>4} Hz  {ebn0_db:>2} dB  {received:>8}  {ber}", flush=True)


if __name__ == "__main__":
    main()
