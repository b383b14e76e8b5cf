// What the stand-ins for libhackrf and librtlsdr share: a cable, in the file that GOCDM_CABLE names.
//
// The cable is a queue of samples. A receiver waits for a transmitter that is merely late, so a busy machine delays
// samples and loses none. What a module itself drops, repeats or pads with zeros crosses the cable as it would the air.

#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <fcntl.h>
#include <random>
#include <string>
#include <sys/file.h>
#include <sys/mman.h>
#include <thread>
#include <unistd.h>
#include <vector>

namespace {

constexpr int64_t RING_BYTES = 1 << 25;
constexpr double PATIENCE_S = 2;  // under the 3 s after which the testbed takes a radio to be gone
// A signal 12 dB under full scale has an RMS of 22.6 codes on each of I and Q, and the noise is 20 dB under that.
constexpr float NOISE_CODES = 2.26f;

// The doubles are in the order of FIELDS in bench.py.
struct Cable {
    std::atomic<double> txStreaming, txGain, samplesSent;
    std::atomic<double> txFrequency, txRate, lastSentS;
    std::atomic<int64_t> end;
    int8_t ring[RING_BYTES];
};

double seconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void nap() { std::this_thread::sleep_for(std::chrono::milliseconds(2)); }

Cable &cable() {
    static Cable *const mapped = [] {
        const int file = open(getenv("GOCDM_CABLE"), O_RDWR | O_CLOEXEC);
        if (ftruncate(file, sizeof(Cable))) abort();
        return static_cast<Cable *>(mmap(nullptr, sizeof(Cable), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
    }();
    return *mapped;
}

// A USB interface belongs to one opener at a time. Returns a descriptor to close, or -1 if it is taken.
int claim(const std::string &unit) {
    const int file = open((getenv("GOCDM_CABLE") + ("." + unit)).c_str(), O_CREAT | O_RDWR | O_CLOEXEC, 0600);
    if (flock(file, LOCK_EX | LOCK_NB) == 0) return file;
    close(file);
    return -1;
}

// Ticks once for each USB transfer. After a pause it catches up at twice the rate, by no more than `slack` transfers.
class TransferClock {
public:
    TransferClock(double periodS, int slack) : periodS(periodS), slack(slack) {}

    bool tick(const std::atomic<bool> &running) {
        dueS = std::max(dueS + periodS, seconds() - slack * periodS);
        const double wakeS = std::max(dueS, seconds() + periodS / 2);
        while (running && seconds() < wakeS) nap();
        return running;
    }

private:
    const double periodS;
    const int slack;
    double dueS = seconds();
};

struct Tuner {
    std::atomic<double> frequency{0}, rate{2048000};
};

// Calls `deliver` with each transfer's bytes, I and Q, with `zero` as the code for no signal.
template <typename Deliver>
void receive(const Tuner &tuner, size_t bytes, int zero, const std::atomic<bool> &running, Deliver deliver) {
    Cable &wire = cable();
    std::minstd_rand random;
    std::normal_distribution<float> normal(0, NOISE_CODES);
    std::vector<int8_t> noise(2 * bytes);
    for (auto &code : noise) code = std::lrint(normal(random));
    std::vector<uint8_t> transfer(bytes);
    int64_t next = wire.end;
    for (TransferClock clock(bytes / 2 / tuner.rate, 15); clock.tick(running);) {
        const auto isLate = [&] { return wire.txStreaming && seconds() - wire.lastSentS < PATIENCE_S; };
        while (running && wire.end - next < int64_t(bytes) && isLate()) nap();
        const size_t count = std::min<int64_t>(wire.end - next, bytes), start = random() % bytes;
        const bool tuned = wire.txFrequency == tuner.frequency && wire.txRate == tuner.rate;
        for (size_t index = 0; index < bytes; index++) {
            const int sent = tuned && index < count ? wire.ring[(next + index) % RING_BYTES] : 0;
            transfer[index] = std::clamp(sent + noise[start + index], -128, 127) + zero;
        }
        next += count;
        if (running) deliver(transfer.data());
    }
}

}  // namespace

// A call that has nothing to do here. C lets the caller pass arguments that it does not name.
#define SUCCEEDS(name) \
    int name() { return 0; }
