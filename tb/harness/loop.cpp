// Clocks the detector core over buffers of packed payloads. __init__.py is the other half.

#include <cstdint>
#include <cstring>
#include <random>
#include <type_traits>

#include "Vtop.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace {

struct Counters {
    int64_t clocks, input_clocks, input_stalls, latency, misframed;
};

struct Rows {
    uint32_t* words;
    int64_t count;
};

template <typename Port>
constexpr int64_t stride = (sizeof(Port) + 3) / 4;

template <typename Port>
void load(Port& port, const Rows& rows, int64_t row) {
    std::memcpy(&port, rows.words + row * stride<Port>, sizeof port);
}

template <typename Port>
void store(const Port& port, const Rows& rows, int64_t row) {
    std::memcpy(rows.words + row * stride<Port>, &port, sizeof port);
}

// Only a core with the carrier loop has this port.
template <typename Core>
auto frequency(const Core& core, int) -> decltype(uint32_t{core.frequency}) {
    return core.frequency;
}

template <typename Core>
uint32_t frequency(const Core&, long) {
    return 0;
}

// Only a core with a preamble is told its codes, and gives reports.
template <typename Core, typename = void>
constexpr bool has_preamble = false;

template <typename Core>
constexpr bool has_preamble<Core, std::void_t<decltype(Core::codes)>> = true;

template <typename Core>
void set_codes(Core& core, uint32_t codes, uint32_t wanted) {
    if constexpr (has_preamble<Core>) core.codes = codes, core.wanted = wanted;
}

template <typename Core>
void take_report(Core& core, const Rows& reports, int64_t& count) {
    if constexpr (has_preamble<Core>) {
        core.reports_ready = 1;
        if (core.reports_valid && count < reports.count) store(core.reports_payload, reports, count);
        count += core.reports_valid;
    }
}

struct Harness {
    VerilatedContext context;
    // One thread: by default a context starts a worker for each core, which a fork would lose.
    Vtop core{(context.threads(1), &context)};
    std::mt19937_64 random;
    uint64_t stall_below = 0;
    int64_t timeout = 0, reports = 0;

    bool active() { return stall_below == 0 || random() >> 32 >= stall_below; }

    void settle() {
        core.clk = 0;
        core.eval();
    }

    void rise() {
        core.clk = 1;
        core.eval();
    }
};

}  // namespace

EXPORT Harness* harness_open(int iterations, int update_interval, int train_interval, int mu,
                             double stalls, uint64_t seed, int64_t timeout) {
    auto* h = new Harness;
    h->random.seed(seed);
    h->stall_below = static_cast<uint64_t>(stalls * 4294967296.0);
    h->timeout = timeout;
    h->core.iterations = iterations;
    h->core.update_interval = update_interval;
    h->core.train_interval = train_interval;
    h->core.mu = mu;
    // The core may clear its memories after a reset; that is no part of any measurement.
    for (int64_t clock = 0; clock < timeout && (clock < 4 || !h->core.idle); ++clock) {
        h->core.rst = clock == 0;
        h->settle();
        h->rise();
    }
    return h;
}

EXPORT void harness_close(Harness* h) {
    h->core.final();
    delete h;
}

EXPORT uint32_t harness_saturations(Harness* h) { return h->core.saturations; }

EXPORT uint32_t harness_frequency(Harness* h) { return frequency(h->core, 0); }

EXPORT void harness_codes(Harness* h, uint32_t codes, uint32_t wanted) {
    set_codes(h->core, codes, wanted);
}

EXPORT int64_t harness_reports(Harness* h) { return h->reports; }

// Sends all beats, each after its pause, and all block descriptors. Then it waits for the symbols and
// for `idle`. Returns the number of symbols received: one too many if the core sent more, or its
// complement on a timeout.
EXPORT int64_t harness_stream(Harness* h, Counters* n, Rows pauses, Rows reports, Rows beats,
                              Rows descriptors, Rows symbols) {
    Vtop& core = h->core;
    int64_t beat = 0, descriptor = 0, symbol = 0, first_beat = 0, idle_clocks = 0, paused = 0;
    h->reports = 0;
    for (;; ++n->clocks) {
        // A valid word stays valid until it is taken.
        const bool pausing = beat < pauses.count && paused++ < pauses.words[beat];
        if (!core.chips_valid && beat < beats.count && !pausing && h->active()) {
            load(core.chips_payload, beats, beat);
            core.chips_valid = 1;
        }
        if (!core.orders_valid && descriptor < descriptors.count && h->active()) {
            load(core.orders_payload, descriptors, descriptor);
            core.orders_valid = 1;
        }
        core.symbols_ready = h->active();
        take_report(core, reports, h->reports);
        h->settle();

        const bool took_beat = core.chips_valid && core.chips_ready;
        const bool took_descriptor = core.orders_valid && core.orders_ready;
        const bool took_symbol = core.symbols_valid && core.symbols_ready;
        if (symbol == symbols.count) {
            if (core.symbols_valid) return symbol + 1;
            if (core.idle && beat == beats.count && descriptor == descriptors.count) return symbol;
        }
        if (took_beat && beat == 0) first_beat = n->clocks;
        if (took_symbol && symbol == 0) n->latency = n->clocks - first_beat;
        if (took_symbol) store(core.symbols_payload, symbols, symbol++);
        n->input_clocks += beat < beats.count;
        n->input_stalls += core.chips_valid && !core.chips_ready;
        n->misframed += core.misframed;
        idle_clocks = took_beat || took_descriptor || took_symbol || pausing ? 0 : idle_clocks + 1;
        if (idle_clocks > h->timeout) return ~symbol;
        h->rise();

        if (took_beat) ++beat, paused = 0, core.chips_valid = 0;
        if (took_descriptor) ++descriptor, core.orders_valid = 0;
    }
}

// Makes each weight access, and returns the number of answers, or its complement on a timeout.
// Accesses do not count towards the timing.
EXPORT int64_t harness_access(Harness* h, Counters*, Rows requests, Rows answers) {
    Vtop& core = h->core;
    int64_t request = 0, answer = 0, idle_clocks = 0;
    while (answer < answers.count) {
        core.access_valid = request < requests.count;
        if (core.access_valid) load(core.access_payload, requests, request);
        h->settle();
        request += core.access_valid && core.access_ready;
        if (core.weight_valid) store(core.weight_payload, answers, answer++);
        idle_clocks = core.weight_valid ? 0 : idle_clocks + 1;
        if (idle_clocks > h->timeout) return ~answer;
        h->rise();
    }
    core.access_valid = 0;
    return answer;
}
