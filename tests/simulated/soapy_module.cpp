// A simulated SoapySDR device, "driver=gocdmsim". soapy.py builds it and explains its arguments.
//
// Every device that names the same bench file is on one cable, even from another process. The file holds the samples
// in flight, by their time on the sample clock, and the transmitter's state, which outlives a process as hardware does.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <complex>
#include <fcntl.h>
#include <random>
#include <stdexcept>
#include <sys/file.h>
#include <sys/mman.h>
#include <thread>
#include <unistd.h>

namespace {

using Sample = std::complex<float>;
constexpr int64_t RING = 1 << 23, MTU = 1020, LOST_AT_START = 2 * MTU, B200_FRAME = 2040;
constexpr double MIN_TX_GAIN = -60, PATIENCE_S = 1;

// The doubles are in the order of FIELDS in soapy.py.
struct Bench {
    std::atomic<double> unplugged, stalled, txStreaming, txGain, txFrequency, samplesSent, mostQueuedS, rxFrames, txFrames;
    std::atomic<double> startS, lastWriteS;
    std::atomic<int64_t> txEnd, rxNext;
    Sample ring[RING];
};

double seconds() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

template <typename Condition>
bool waitFor(long timeoutUs, Condition ready) {
    const double deadline = seconds() + timeoutUs * 1e-6;
    while (!ready()) {
        if (seconds() >= deadline) return false;
        std::this_thread::sleep_for(std::chrono::milliseconds(2));
    }
    return true;
}

class Simulated : public SoapySDR::Device {
public:
    explicit Simulated(SoapySDR::Kwargs args)
        : model(args.count("model") ? args["model"] : "duplex"), stamps(args["stamps"]), patient(args["patient"] == "1"),
          basic(model == "half" || model == "rxonly"), fullScale(basic ? 128 : 2048) {
        claim = open((args["bench"] + "." + model + args["serial"]).c_str(), O_CREAT | O_RDWR | O_CLOEXEC, 0600);
        const int file = open(args["bench"].c_str(), O_RDWR | O_CLOEXEC);
        void *memory = MAP_FAILED;
        if (flock(claim, LOCK_EX | LOCK_NB) == 0 && ftruncate(file, sizeof(Bench)) == 0)
            memory = mmap(nullptr, sizeof(Bench), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        close(file);
        bench = static_cast<Bench *>(memory);
        if (memory == MAP_FAILED || bench->unplugged) {
            close(claim);
            throw std::runtime_error(memory == MAP_FAILED ? "device is busy" : "no such device");
        }
        if (model == "b200") {
            const auto frames = [&](const char *key) { return args.count(key) ? std::stoi(args[key]) : 16; };
            queueSamples[SOAPY_SDR_RX] = (bench->rxFrames = frames("num_recv_frames")) * B200_FRAME;
            queueSamples[SOAPY_SDR_TX] = (bench->txFrames = frames("num_send_frames")) * B200_FRAME;
        }
        if (args.count("tx_queue")) queueSamples[SOAPY_SDR_TX] = std::stol(args["tx_queue"]);
        double unset = 0;
        bench->startS.compare_exchange_strong(unset, seconds());
        // With both gains at 0 dB, the noise is 20 dB under a signal that is 12 dB under full scale.
        std::normal_distribution<float> normal(0, std::pow(10, -32 / 20.) / std::sqrt(2));
        for (auto &sample : noise) sample = {normal(random), normal(random)};
    }

    ~Simulated() {
        munmap(bench, sizeof(Bench));
        close(claim);
    }

    std::string getHardwareKey() const override { return "Simulated " + model; }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX || model != "rxonly"; }
    std::string getNativeStreamFormat(int, size_t, double &scale) const override {
        scale = fullScale;
        return basic ? SOAPY_SDR_CS8 : SOAPY_SDR_CS16;
    }
    bool getFullDuplex(int, size_t) const override { return !basic; }

    std::vector<std::string> listAntennas(int, size_t) const override { return {"PORT1", "PORT2"}; }
    void setAntenna(int direction, size_t, const std::string &name) override { antenna[direction] = name; }
    std::string getAntenna(int direction, size_t) const override { return antenna[direction]; }

    // A basic model has neither AGC nor a filter, and lets their setters succeed all the same.
    bool hasGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX && !basic; }
    void setGainMode(int, size_t, bool on) override { agc = on && !basic; }
    bool getGainMode(int, size_t) const override { return agc && model != "b200"; }
    void setBandwidth(int direction, size_t, double hertz) override {
        if (!basic) bandwidth[direction] = std::ceil(hertz / 250e3) * 250e3;
    }
    double getBandwidth(int direction, size_t) const override { return bandwidth[direction]; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override {
        return basic ? SoapySDR::RangeList() : SoapySDR::RangeList{{250e3, 16e6}};
    }

    SoapySDR::Range getGainRange(int direction, size_t) const override {
        return direction == SOAPY_SDR_TX ? SoapySDR::Range(MIN_TX_GAIN, 0) : SoapySDR::Range(-30, 30);
    }
    void setGain(int direction, size_t, double decibels) override {
        requirePlugged();
        if (direction == SOAPY_SDR_RX) {
            rxGain = std::round(decibels);
            return;
        }
        bench->txGain = std::round(decibels);
        if (!txOpen) bench->txStreaming = 0;  // taking over the transmitter ends what a dead process left running
    }
    double getGain(int direction, size_t) const override {
        requirePlugged();
        return direction == SOAPY_SDR_TX ? bench->txGain.load() : rxGain.load();
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{50e6, 3.8e9}}; }
    void setFrequency(int direction, size_t, double hertz, const SoapySDR::Kwargs &) override {
        requirePlugged();
        if (hertz > 1.1e9 && hertz < 1.25e9) throw std::runtime_error("PLL not locked");
        (direction == SOAPY_SDR_TX ? bench->txFrequency : rxFrequency) = hertz;
    }
    double getFrequency(int direction, size_t) const override {
        return direction == SOAPY_SDR_TX ? bench->txFrequency.load() : rxFrequency.load();
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        if (model == "rxonly") return {{225e3, 300e3}, {900e3, 3.2e6}};
        if (model != "b200") return {{125e3, 4e6}};
        SoapySDR::RangeList divisions;
        for (int divisor = 512; divisor; divisor--) divisions.emplace_back(masterClock / divisor, masterClock / divisor);
        return divisions;
    }
    void setSampleRate(int, size_t, double hertz) override {
        if (model == "b200") masterClock = std::min(hertz * std::clamp(std::floor(61.44e6 / hertz), 1., 512.), 61.44e6);
        const double clock = model == "b200" ? masterClock : 64e6;
        rate = clock / std::max(1., std::round(clock / hertz));
    }
    double getSampleRate(int, size_t) const override { return rate; }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override {
        requirePlugged();
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("format not supported");
        return reinterpret_cast<SoapySDR::Stream *>(&antenna[direction]);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return MTU; }

    int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
        if (!isTx(stream)) {
            bench->rxNext = now();
            return 0;
        }
        bench->txEnd = std::min(bench->txEnd.load(), now());  // an earlier stream may have counted at a higher rate
        bench->txStreaming = txOpen = true;
        toLose = LOST_AT_START;
        inBurst = false;
        packet.clear();
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        if (isTx(stream)) {
            bench->txStreaming = txOpen = false;
            bench->txEnd = std::min(bench->txEnd.load(), now());
        }
        return 0;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long,
                    long timeoutUs) override {
        if (bench->unplugged) return SOAPY_SDR_STREAM_ERROR;
        bench->lastWriteS = seconds();
        if (!waitFor(timeoutUs, [&] { return !bench->stalled && bench->txEnd - now() < depth(SOAPY_SDR_TX); }))
            return SOAPY_SDR_TIMEOUT;
        const size_t count = std::min<size_t>(offered, MTU - packet.size());
        const auto *samples = static_cast<const Sample *>(buffers[0]);
        packet.insert(packet.end(), samples, samples + count);
        const bool ends = (flags & SOAPY_SDR_END_BURST) && count == offered;
        if (packet.size() == MTU || ends) sendPacket();  // a part-filled packet waits
        if (ends) inBurst = false;
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        if (basic) return SOAPY_SDR_NOT_SUPPORTED;
        return underflowed.exchange(false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        if (bench->unplugged) return SOAPY_SDR_STREAM_ERROR;
        const int64_t excess = now() - bench->rxNext - depth(SOAPY_SDR_RX);
        if (excess > 0 && patient) {
            bench->startS = bench->startS + excess / rate;
        } else if (excess > 0 && !bench->stalled) {
            bench->rxNext = now();
            return SOAPY_SDR_OVERFLOW;
        }
        const int64_t first = bench->rxNext, count = std::min<int64_t>(wanted, 1 + random() % (4 * MTU));
        if (!waitFor(timeoutUs, [&] { return !bench->stalled && first + count <= audibleEnd(); }))
            return SOAPY_SDR_TIMEOUT;
        const bool tuned = bench->txFrequency == rxFrequency;
        const int64_t end = tuned ? bench->txEnd.load() : 0, noiseStart = random() % (noise.size() - count);
        const float gain = std::pow(10, (agc ? 0 : rxGain.load()) / 20);
        const Sample dcOffset(0.01f, -0.005f);
        for (int64_t index = 0; index < count; index++) {
            const Sample sent = first + index < end ? bench->ring[(first + index) % RING] : 0;
            static_cast<Sample *>(buffers[0])[index] = quantise((sent + noise[noiseStart + index]) * gain + dcOffset);
        }
        flags = basic ? 0 : SOAPY_SDR_HAS_TIME;
        timeNs = basic || stamps == "stuck" ? 0 : std::llround(first * (stamps == "bytes" ? 2e9 : 1e9) / rate);
        bench->rxNext = first + count;
        return count;
    }

private:
    int64_t now() const { return (seconds() - bench->startS) * rate; }
    int64_t depth(int direction) const {
        return queueSamples[direction] ? queueSamples[direction] : (patient ? 0.3 : 0.1) * rate;
    }
    bool isTx(SoapySDR::Stream *stream) const { return static_cast<void *>(stream) == &antenna[SOAPY_SDR_TX]; }
    void requirePlugged() const {
        if (bench->unplugged) throw std::runtime_error("no such device");
    }

    // A patient receiver does not run ahead of a transmitter that is merely late.
    int64_t audibleEnd() const {
        const bool waits = patient && bench->txStreaming && seconds() - bench->lastWriteS < PATIENCE_S;
        return waits ? std::min(now(), bench->txEnd.load()) : now();
    }

    Sample quantise(Sample sample) const {
        const auto code = [&](float part) { return std::clamp(std::rint(part * fullScale), -fullScale, fullScale - 1); };
        return Sample(code(sample.real()), code(sample.imag())) / fullScale;
    }

    // As a bladeRF's does, this DAC reads the code for +1.0 as that for -1.0.
    Sample convert(Sample sample) const {
        const auto wrap = [&](float part) { return std::rint(part * fullScale) >= fullScale ? part - 2 : part; };
        return quantise({wrap(sample.real()), wrap(sample.imag())});
    }

    void sendPacket() {
        int64_t end = bench->txEnd;
        if (end < now() && !(patient && inBurst && bench->rxNext <= end)) {
            if (inBurst) underflowed = true;
            const int64_t restart = now() + MTU;
            for (end = std::max(end, restart - RING); end < restart; end++) bench->ring[end % RING] = 0;
        }
        const Sample cable = std::polar<float>(std::pow(10, bench->txGain / 20), 1);
        int64_t sent = 0;
        for (const Sample &sample : packet) {
            const bool lost = toLose-- > 0;
            bench->ring[end++ % RING] = lost ? 0 : convert(sample) * cable;
            sent += !lost && sample != Sample(0);
        }
        bench->samplesSent = bench->samplesSent + sent;
        bench->txEnd = end;
        bench->mostQueuedS = std::max(bench->mostQueuedS.load(), (end - now()) / rate);
        inBurst = true;
        packet.clear();
    }

    const std::string model, stamps;
    const bool patient, basic;
    const float fullScale;
    int64_t queueSamples[2] = {0, 0};
    int claim;
    Bench *bench;
    std::string antenna[2] = {"PORT1", "PORT1"};
    double bandwidth[2] = {0, 0}, rate = 1e6, masterClock = 16e6;
    std::atomic<double> rxGain{0}, rxFrequency{100e6};
    std::atomic<bool> agc{false}, underflowed{false}, txOpen{false};
    bool inBurst = false;
    int64_t toLose = 0;
    std::vector<Sample> packet, noise = std::vector<Sample>(1 << 18);
    std::minstd_rand random;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    return args.count("bench") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList();
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    if (find(args).empty()) throw std::runtime_error("no such device");
    return new Simulated(args);
}

SoapySDR::Registry registration("gocdmsim", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
