// Stands in for libhackrf.so.0, with two units. It has the calls that SoapyHackRF makes.

#include "cable.h"

#include <cstring>
#include <deque>

namespace {

constexpr int UNITS = 2, TRANSFER_BYTES = 262144, TRANSFERS_IN_FLIGHT = 4;
constexpr int STREAMING = 1, NOT_FOUND = -5, BUSY = -6, STOPPED = -1003;

struct Unit {
    int number, claimed;
    Tuner tuner;
    std::atomic<bool> running{false};
    std::thread stream;
};

// The layouts of these three are libhackrf's.
struct Transfer {
    Unit *unit;
    uint8_t *bytes;
    int size, used;
    void *rxContext, *txContext;
};
struct UnitList {
    void *serials, *boards, *indices;
    int count;
};
struct Identity {
    uint32_t part[2], serial[4];
};
using Callback = int (*)(Transfer *);

int openUnit(int number, Unit **unit) {
    if (number < 1 || number > UNITS) return NOT_FOUND;
    const int claimed = claim("hackrf" + std::to_string(number));
    if (claimed < 0) return BUSY;
    *unit = new Unit{number, claimed};
    return 0;
}

int stop(Unit *unit) {
    unit->running = false;
    if (unit->stream.joinable()) unit->stream.join();
    return 0;
}

void play(const std::vector<uint8_t> &bytes) {
    Cable &wire = cable();
    std::memcpy(wire.ring + wire.end % RING_BYTES, bytes.data(), bytes.size());
    int sent = 0;
    for (size_t index = 0; index < bytes.size(); index += 2) sent += bytes[index] || bytes[index + 1];
    wire.samplesSent = wire.samplesSent + sent;
    wire.lastSentS = seconds();
    wire.end += bytes.size();
}

}  // namespace

extern "C" {

SUCCEEDS(hackrf_init)
SUCCEEDS(hackrf_exit)
SUCCEEDS(hackrf_device_list_free)
SUCCEEDS(hackrf_board_id_read)
SUCCEEDS(hackrf_si5351c_read)
SUCCEEDS(hackrf_set_amp_enable)
SUCCEEDS(hackrf_set_antenna_enable)
SUCCEEDS(hackrf_set_baseband_filter_bandwidth)
SUCCEEDS(hackrf_set_lna_gain)
SUCCEEDS(hackrf_set_vga_gain)

const char *hackrf_board_id_name() { return "Stand-in HackRF"; }
const char *hackrf_error_name() { return "stand-in error"; }
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hertz) { return std::max(hertz, 1750000u); }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hertz) { return std::max(hertz, 1750000u); }

int hackrf_version_string_read(Unit *, char *text, uint8_t) {
    std::strcpy(text, "stand-in");
    return 0;
}

int hackrf_board_partid_serialno_read(Unit *unit, Identity *identity) {
    *identity = {{0, 0}, {0, 0, 0, uint32_t(unit->number)}};
    return 0;
}

UnitList *hackrf_device_list() {
    static UnitList list{nullptr, nullptr, nullptr, UNITS};
    return &list;
}

int hackrf_device_list_open(UnitList *, int index, Unit **unit) { return openUnit(index + 1, unit); }
int hackrf_open_by_serial(const char *serial, Unit **unit) { return openUnit(std::atoi(serial), unit); }

int hackrf_close(Unit *unit) {
    stop(unit);
    close(unit->claimed);
    delete unit;
    return 0;
}

int hackrf_set_freq(Unit *unit, uint64_t hertz) {
    unit->tuner.frequency = hertz;
    return 0;
}

int hackrf_set_sample_rate(Unit *unit, double hertz) {
    unit->tuner.rate = hertz;
    return 0;
}

int hackrf_set_txvga_gain(Unit *, uint32_t decibels) {
    cable().txGain = decibels;
    return 0;
}

int hackrf_is_streaming(Unit *unit) { return unit->running ? STREAMING : STOPPED; }
int hackrf_stop_rx(Unit *unit) { return stop(unit); }
int hackrf_stop_tx(Unit *unit) { return stop(unit); }

int hackrf_start_rx(Unit *unit, Callback callback, void *context) {
    unit->running = true;
    unit->stream = std::thread([=] {
        receive(unit->tuner, TRANSFER_BYTES, 0, unit->running, [&](uint8_t *bytes) {
            Transfer transfer{unit, bytes, TRANSFER_BYTES, TRANSFER_BYTES, context, nullptr};
            callback(&transfer);
        });
    });
    return 0;
}

// Transfers are filled well before they are played, and those still in flight at a stop are never played.
int hackrf_start_tx(Unit *unit, Callback callback, void *context) {
    const auto fill = [=] {
        std::vector<uint8_t> bytes(TRANSFER_BYTES);
        Transfer transfer{unit, bytes.data(), TRANSFER_BYTES, TRANSFER_BYTES, nullptr, context};
        callback(&transfer);
        return bytes;
    };
    std::deque<std::vector<uint8_t>> inFlight;
    while (inFlight.size() < TRANSFERS_IN_FLIGHT) inFlight.push_back(fill());
    cable().lastSentS = seconds();
    cable().txStreaming = unit->running = true;
    unit->stream = std::thread([=]() mutable {
        for (TransferClock clock(TRANSFER_BYTES / 2 / unit->tuner.rate, TRANSFERS_IN_FLIGHT); clock.tick(unit->running);) {
            cable().txFrequency = unit->tuner.frequency.load();
            cable().txRate = unit->tuner.rate.load();
            play(inFlight.front());
            inFlight.pop_front();
            inFlight.push_back(fill());
        }
        cable().txStreaming = false;
    });
    return 0;
}

}  // extern "C"
