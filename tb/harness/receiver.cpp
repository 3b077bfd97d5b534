// Clocks the exported receiver through its AXI ports. receiver.py is the other half.

#include <cstdint>
#include <cstring>
#include <random>
#include <type_traits>
#include <vector>

#include "Vtop.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

namespace {

// Only a receiver with a preamble gives these.
template <typename Top>
auto report(const Top& top, int) -> decltype(top.packet_snr, std::pair<uint32_t, uint32_t>{}) {
    return {top.packet_snr, top.packet_offset};
}

template <typename Top>
std::pair<uint32_t, uint32_t> report(const Top&, long) {
    return {};
}

struct Harness {
    VerilatedContext context;
    // One thread: by default a context starts a worker for each core, which a fork would lose.
    Vtop top{(context.threads(1), &context)};
    std::mt19937_64 random;
    uint64_t stall_below = 0;
    std::vector<uint32_t> symbols;

    bool active() { return stall_below == 0 || random() >> 32 >= stall_below; }

    // No output depends on an input within a clock, so they can be read ahead of it.
    void clock() {
        top.m_axis_symbols_tready = active();
        if (top.m_axis_symbols_tvalid && top.m_axis_symbols_tready) {
            const auto [snr, offset] = report(top, 0);
            symbols.insert(symbols.end(), {top.packet_end, top.packet_cut, snr, offset});
            const size_t at = symbols.size();
            symbols.resize(at + (sizeof top.m_axis_symbols_tdata + 3) / 4);
            std::memcpy(&symbols[at], &top.m_axis_symbols_tdata, sizeof top.m_axis_symbols_tdata);
        }
        top.aclk = 0;
        top.eval();
        top.aclk = 1;
        top.eval();
    }

    // Clocks until the slave has taken whatever is valid, and has answered.
    void transact() {
        for (bool answered = false; !answered;) {
            const bool aw = top.s_axil_awready, w = top.s_axil_wready, ar = top.s_axil_arready;
            answered = top.s_axil_bvalid || top.s_axil_rvalid;
            clock();
            top.s_axil_awvalid &= !aw, top.s_axil_wvalid &= !w, top.s_axil_arvalid &= !ar;
        }
    }
};

}  // namespace

EXPORT Harness* receiver_open(double stalls, uint64_t seed) {
    auto* h = new Harness;
    h->random.seed(seed);
    h->stall_below = static_cast<uint64_t>(stalls * 4294967296.0);
    h->top.s_axil_bready = h->top.s_axil_rready = 1, h->top.s_axil_wstrb = 15;
    for (int clock = 0; clock < 8; ++clock) h->top.aresetn = clock >= 4, h->clock();
    return h;
}

EXPORT void receiver_close(Harness* h) {
    h->top.final();
    delete h;
}

EXPORT void receiver_write(Harness* h, uint32_t address, uint32_t word) {
    h->top.s_axil_awaddr = address, h->top.s_axil_wdata = word;
    h->top.s_axil_awvalid = h->top.s_axil_wvalid = 1;
    h->transact();
}

EXPORT uint32_t receiver_read(Harness* h, uint32_t address) {
    h->top.s_axil_araddr = address, h->top.s_axil_arvalid = 1;
    h->transact();
    return h->top.s_axil_rdata;
}

// Sends beats of `size` bytes. Returns the clocks that it took, or -1 if one waited past `timeout`.
EXPORT int64_t receiver_send(Harness* h, const char* beats, int64_t count, int64_t size,
                             int64_t timeout) {
    Vtop& top = h->top;
    int64_t clocks = 0;
    for (int64_t beat = 0, waited = 0; beat < count; ++clocks) {
        std::memcpy(&top.s_axis_samples_tdata, beats + beat * size, size);
        top.s_axis_samples_tvalid |= h->active();
        const bool taken = top.s_axis_samples_tvalid && top.s_axis_samples_tready;
        h->clock();
        if (taken) ++beat, waited = 0, top.s_axis_samples_tvalid = 0;
        if (++waited > timeout) return -1;
    }
    return clocks;
}

// Moves the symbols so far to `words`, if that is given. Returns their count of words.
EXPORT int64_t receiver_symbols(Harness* h, uint32_t* words) {
    const int64_t count = h->symbols.size();
    if (words) std::memcpy(words, h->symbols.data(), 4 * count), h->symbols.clear();
    return count;
}
