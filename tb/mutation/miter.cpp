// Decides which planted faults change the core's behaviour, without the bench or the model.
//
// The fault-free core and each faulty one get the same random traffic. A fault changes behaviour
// if an output differs in any clock; a payload counts only while it is valid. For each fault this
// prints the first such clock, or -1.
//
// Arguments: faults clocks seed, and then the fields of Sizes

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <type_traits>
#include <vector>

#include "Vtop.h"

namespace {

struct Sizes {
    int block_size, block_bits, phases, lanes, frame_chips, chip_bits, weight_bits, mu_bits;
};

// Only a core with a preamble is told its codes, and gives reports.
template <typename Core, typename = void>
constexpr bool has_preamble = false;

template <typename Core>
constexpr bool has_preamble<Core, std::void_t<decltype(Core::codes)>> = true;

template <typename Core>
uint64_t report_of(const Core& core) {
    if constexpr (has_preamble<Core>) return core.reports_valid ? core.reports_payload << 1 | 1 : 0;
    return 0;
}

int bits_for(int count) {
    int bits = 1;
    while (1 << bits < count) ++bits;
    return bits;
}

// Builds a payload field by field, from its low end.
struct Payload {
    uint8_t bytes[528] = {};
    int length = 0;

    void add(uint64_t value, int width) {
        for (int bit = 0; bit < width; ++bit, ++length)
            bytes[length / 8] |= (value >> bit & 1) << length % 8;
    }

    template <typename Port>
    void put(Port& port) const {
        std::memcpy(&port, bytes, sizeof port);
    }
};

// Legal traffic, whose level, rate and mix of modes change now and then.
class Traffic {
public:
    Traffic(const Sizes& sizes, uint64_t seed) : sizes(sizes), random(seed) {}

    void drive(Vtop& core) {
        core.rst = core.restart = 0;
        if (until_restart-- == 0) return restart(core);
        if (one_in(2000)) change_profile();
        if (!core.chips_valid && one_in(chip_period))
            beat().put(core.chips_payload), core.chips_valid = 1;
        if (!core.orders_valid && one_in(descriptor_period))
            descriptor().put(core.orders_payload), core.orders_valid = 1;
        if (!core.access_valid && one_in(300))
            access().put(core.access_payload), core.access_valid = 1;
        core.symbols_ready = one_in(symbol_period);
        drive_packet_ports(core);
    }

private:
    template <typename Core>
    void drive_packet_ports(Core& core) {
        if constexpr (has_preamble<Core>) {
            core.reports_ready = one_in(symbol_period);
            if (one_in(500)) core.codes = below(1ull << sizes.phases), core.wanted = below(sizes.phases);
        }
    }

    uint64_t below(uint64_t count) { return random() % count; }
    bool one_in(uint64_t count) { return below(count) == 0; }
    int64_t word(int width) { return static_cast<int64_t>(random()) >> (64 - width); }
    int period() { return one_in(3) ? 2 << below(4) : 1; }

    void restart(Vtop& core) {
        (one_in(2) ? core.rst : core.restart) = 1;
        core.chips_valid = core.orders_valid = core.access_valid = 0;
        core.iterations = 1 + below(8);
        core.update_interval = one_in(2) ? 1 : 1 + below(12);
        core.train_interval = one_in(2) ? 0 : 1 + below(4);
        core.mu = 1 + below((1 << sizes.mu_bits) - 1);
        until_restart = 100 + below(200 << below(10));
        chips_left = sizes.frame_chips;
        change_profile();
    }

    void change_profile() {
        level = one_in(2) ? sizes.chip_bits - 2 : below(sizes.chip_bits + 1);
        chip_period = period(), descriptor_period = period(), symbol_period = period();
        always_train = one_in(2);
    }

    Payload beat() {
        Payload payload;
        for (int part = 0; part < 2 * sizes.lanes; ++part)
            payload.add(level ? word(level) : 0, sizes.chip_bits);
        const bool last = chips_left <= sizes.lanes;
        payload.add(last, 1);
        payload.add(last ? chips_left - 1 : 0, bits_for(sizes.lanes));
        chips_left -= sizes.lanes;
        if (last) {
            if (one_in(4)) chips_left = 0;  // the next frame starts on a fresh beat
            chips_left += sizes.frame_chips;
            if (one_in(50)) chips_left = 1 + below(2 * sizes.frame_chips);
        }
        return payload;
    }

    Payload descriptor() {
        Payload payload;
        for (int pilot = 0; pilot < sizes.block_bits; ++pilot) payload.add(random(), 1);
        if (has_preamble<Vtop>)
            payload.add(one_in(always_train ? 12 : 80) ? 1 + 2 * below(2) : 2 * below(2), 2);
        else
            payload.add(always_train ? 1 : below(3), 2);
        return payload;
    }

    Payload access() {
        Payload payload;
        for (int part = 0; part < 2; ++part)
            payload.add(word(sizes.weight_bits - below(4)), sizes.weight_bits);
        payload.add(below(sizes.phases), bits_for(sizes.phases));
        payload.add(below(sizes.block_size), bits_for(sizes.block_size));
        payload.add(one_in(4), 1);
        return payload;
    }

    Sizes sizes;
    std::mt19937_64 random;
    int64_t until_restart = 0;
    int chips_left = 0, level = 0;
    int chip_period = 1, descriptor_period = 1, symbol_period = 1;
    bool always_train = false;
};

struct Outputs {
    uint64_t flags, saturations, report, weight, symbols[3] = {};

    explicit Outputs(const Vtop& core)
        : flags(core.chips_ready | core.orders_ready << 1 | core.access_ready << 2 |
                core.symbols_valid << 3 | core.weight_valid << 4 | core.idle << 5 |
                core.misframed << 6),
          saturations(core.saturations),
          report(report_of(core)),
          weight(core.weight_valid ? core.weight_payload : 0) {
        static_assert(sizeof core.symbols_payload <= sizeof symbols);
        if (core.symbols_valid) std::memcpy(symbols, &core.symbols_payload, sizeof core.symbols_payload);
    }
};

// Fault 0, the fault-free core, fills `golden`. Returns the first clock that differs, or -1.
long first_difference(int fault, long clocks, Traffic traffic, std::vector<Outputs>& golden) {
    VerilatedContext context;
    context.threads(1);
    Vtop core{&context};
    core.fault = fault;
    for (long clock = 0; clock < clocks; ++clock) {
        traffic.drive(core);
        core.clk = 0;
        core.eval();
        const Outputs outputs{core};
        if (fault == 0) golden.push_back(outputs);
        if (std::memcmp(&outputs, &golden[clock], sizeof outputs)) return clock;
        const bool beat = core.chips_ready, descriptor = core.orders_ready;
        const bool access = core.access_ready;
        core.clk = 1;
        core.eval();
        core.chips_valid &= !beat;
        core.orders_valid &= !descriptor;
        core.access_valid &= !access;
    }
    return -1;
}

}  // namespace

int main(int count, char** arguments) {
    if (count != 12) return 2;
    int n[11];
    std::transform(arguments + 1, arguments + count, n, std::atoi);
    const Sizes sizes{n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10]};
    const Traffic traffic{sizes, static_cast<uint64_t>(n[2])};
    std::vector<Outputs> golden;
    first_difference(0, n[1], traffic, golden);
    for (int fault = 1; fault <= n[0]; ++fault)
        std::printf("%ld\n", first_difference(fault, n[1], traffic, golden));
}
