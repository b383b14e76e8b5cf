/* Times liquid-dsp's ofdmflexframesync at FFT 256, prefix 40, QPSK and no coding.
 * Usage: liquid_rx PACKETS BYTES SNR_DB. Prints: samples, CPU seconds, packets whose header was read. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <liquid/liquid.h>

enum { CARRIERS = 256, PREFIX = 40, SYMBOL = CARRIERS + PREFIX };

static int count_packet(unsigned char *header, int header_valid, unsigned char *payload, unsigned int length,
                        int payload_valid, framesyncstats_s stats, void *found) {
    *(int *)found += header_valid;
    return 0;
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    int packets = atoi(argv[1]), bytes = atoi(argv[2]), found = 0;
    float noise = powf(10, -atof(argv[3]) / 20) / sqrtf(2);

    ofdmflexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_NONE, LIQUID_MODEM_QPSK};
    ofdmflexframegen sender = ofdmflexframegen_create(CARRIERS, PREFIX, 0, NULL, &properties);
    unsigned char header[8] = {0}, *payload = malloc(bytes);
    float complex *samples = NULL;
    size_t count = 0, room = 0;
    for (int packet = 0; packet < packets; packet++) {
        for (int i = 0; i < bytes; i++) payload[i] = rand();
        ofdmflexframegen_assemble(sender, header, payload, bytes);
        for (int done = 0; !done; count += SYMBOL) {
            if (count + SYMBOL > room) samples = realloc(samples, (room = 2 * room + SYMBOL) * sizeof *samples);
            done = ofdmflexframegen_write(sender, samples + count, SYMBOL);
        }
    }
    for (size_t i = 0; i < count; i++) samples[i] += noise * (randnf() + I * randnf());

    ofdmflexframesync receiver = ofdmflexframesync_create(CARRIERS, PREFIX, 0, NULL, count_packet, &found);
    ofdmflexframesync_execute(receiver, samples, count / 10); /* warm-up */
    ofdmflexframesync_reset(receiver);
    found = 0;
    clock_t start = clock();
    ofdmflexframesync_execute(receiver, samples, count);
    printf("%zu %f %d\n", count, (double)(clock() - start) / CLOCKS_PER_SEC, found);
    return 0;
}
