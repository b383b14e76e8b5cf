"""Times GNU Radio's digital.ofdm_rx at FFT 256, prefix 40, QPSK and no coding. Run it in GNU Radio's Python.

Usage: gnuradio_rx.py PACKETS BYTES SNR_DB. Prints: samples, CPU seconds of all threads, packets with a good CRC.
"""

import sys
import tempfile
import time

import numpy as np
from gnuradio import blocks, digital, gr

CARRIERS, PREFIX = 256, 40
PILOTS = (-84, -28, 28, 84)


def layout() -> dict[str, object]:
    data = [k for k in range(-104, 105) if k and k not in PILOTS]
    return {
        "fft_len": CARRIERS,
        "cp_len": PREFIX,
        "packet_length_tag_key": "length",
        "occupied_carriers": (data,),
        "pilot_carriers": (PILOTS,),
        "pilot_symbols": ((1, 1, 1, -1),),
        "bps_payload": 2,
    }


def run(*chain: object) -> float:
    graph = gr.top_block()
    graph.connect(*chain)
    start = time.process_time()
    graph.run()
    return time.process_time() - start


def main(packets: int, size: int, snr_db: float) -> None:
    rng = np.random.default_rng(1)
    sent = blocks.vector_sink_c()
    source = blocks.vector_source_b(rng.integers(0, 256, packets * size).tolist())
    run(source, blocks.stream_to_tagged_stream(1, 1, size, "length"), digital.ofdm_tx(**layout()), sent)
    samples = np.array(sent.data(), np.complex64)
    samples /= samples.std()
    samples += rng.normal(0, 10 ** (-snr_db / 20) / 2**0.5, 2 * len(samples)).view(complex)
    with tempfile.NamedTemporaryFile() as file:
        samples.tofile(file.name)
        for _ in range(2):  # the first is the warm-up
            received = blocks.vector_sink_b()
            seconds = run(blocks.file_source(gr.sizeof_gr_complex, file.name), digital.ofdm_rx(**layout()), received)
    print(len(samples), seconds, len(received.data()) // size)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))
