// Stands in for librtlsdr.so.0, with one unit. It has the calls that SoapyRTLSDR makes.

#include "cable.h"

#include <cerrno>
#include <cstring>

namespace {

constexpr int R820T = 5, UNSIGNED_ZERO = 128;
constexpr int GAINS_TENTH_DB[] = {0, 87, 197, 297, 402, 496};

struct Unit {
    int claimed;
    Tuner tuner;
    std::atomic<bool> running{false};
};

}  // namespace

extern "C" {

SUCCEEDS(rtlsdr_get_freq_correction)
SUCCEEDS(rtlsdr_get_index_by_serial)
SUCCEEDS(rtlsdr_get_tuner_gain)
SUCCEEDS(rtlsdr_set_agc_mode)
SUCCEEDS(rtlsdr_set_bias_tee)
SUCCEEDS(rtlsdr_set_direct_sampling)
SUCCEEDS(rtlsdr_set_freq_correction)
SUCCEEDS(rtlsdr_set_offset_tuning)
SUCCEEDS(rtlsdr_set_testmode)
SUCCEEDS(rtlsdr_set_tuner_bandwidth)
SUCCEEDS(rtlsdr_set_tuner_gain)
SUCCEEDS(rtlsdr_set_tuner_gain_mode)
SUCCEEDS(rtlsdr_set_tuner_if_gain)

uint32_t rtlsdr_get_device_count() { return 1; }
const char *rtlsdr_get_device_name() { return "Stand-in RTL-SDR"; }
int rtlsdr_get_tuner_type() { return R820T; }

int rtlsdr_get_device_usb_strings(uint32_t, char *maker, char *product, char *serial) {
    std::strcpy(maker, "none");
    std::strcpy(product, "stand-in");
    std::strcpy(serial, "00000001");
    return 0;
}

int rtlsdr_get_tuner_gains(Unit *, int *gains) {
    if (gains) std::copy(std::begin(GAINS_TENTH_DB), std::end(GAINS_TENTH_DB), gains);
    return std::size(GAINS_TENTH_DB);
}

int rtlsdr_open(Unit **unit, uint32_t) {
    const int claimed = claim("rtlsdr");
    if (claimed < 0) return -EBUSY;
    *unit = new Unit{claimed};
    return 0;
}

int rtlsdr_close(Unit *unit) {
    close(unit->claimed);
    delete unit;
    return 0;
}

uint32_t rtlsdr_get_center_freq(Unit *unit) { return unit->tuner.frequency; }
int rtlsdr_set_center_freq(Unit *unit, uint32_t hertz) {
    unit->tuner.frequency = hertz;
    return 0;
}

uint32_t rtlsdr_get_sample_rate(Unit *unit) { return unit->tuner.rate; }
int rtlsdr_set_sample_rate(Unit *unit, uint32_t hertz) {
    if (!(hertz > 225000 && hertz <= 300000) && !(hertz > 900000 && hertz <= 3200000)) return -EINVAL;
    unit->tuner.rate = hertz;
    return 0;
}

// This comes before each stream's thread starts, so a cancel can never be missed.
int rtlsdr_reset_buffer(Unit *unit) {
    unit->running = true;
    return 0;
}

int rtlsdr_read_async(Unit *unit, void (*callback)(uint8_t *, uint32_t, void *), void *context, uint32_t, uint32_t bytes) {
    receive(unit->tuner, bytes, UNSIGNED_ZERO, unit->running, [&](uint8_t *data) { callback(data, bytes, context); });
    return 0;
}

int rtlsdr_cancel_async(Unit *unit) {
    unit->running = false;
    return 0;
}

}  // extern "C"
