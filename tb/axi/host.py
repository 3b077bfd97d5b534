"""A processor and three DMA engines around the exported core, and a monitor of its outputs."""

import functools
import itertools
import logging
import random
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext import axi
from cocotbext.axi.axil_channels import AxiLiteAWTransaction, AxiLiteWTransaction

from scfde.flow.beats import CROWDED_PACKETS, AxiJob, Beat, Vectors, Weights
from scfde.rtl.axi.description import WORD_BITS
from scfde.tb.mailbox import job, report

# What the core drives: a handshake's VALID, its READY, and the payload that must stay stable.
_OUTPUTS = (
    ("m_axis_symbols_t", "data last user"),
    ("s_axil_b", "resp"),
    ("s_axil_r", "data resp"),
)

Body = Callable[["Host"], Awaitable[None]]
_cases: list[str] = []
_outcomes: list[bool] = []


def pauses(share: float, seed: int) -> Iterator[bool]:
    """True in about `share` of the clocks."""
    rng = random.Random(seed)
    return (rng.random() < share for _ in itertools.count())


class _NoPilots:
    """Stands in for the source of pilots, where a core has a preamble and no such port."""

    def idle(self) -> bool:
        return True

    def clear(self, *_: object) -> None:
        pass

    assert_reset = send_nowait = set_pause_generator = clear


class Host:
    """The bus models. `stalls` counts the clocks in which chips were offered and not taken.

    `lead` is the number of frames in a preamble, and 0 for a core with pilots.
    """

    def __init__(self, dut: Any, work: AxiJob) -> None:
        self.dut, self.registers, self.runs = dut, work.registers, work.runs
        self.gaps, self.stored, self.filler = work.gaps, work.stored, work.filler
        sizes = self.registers["SIZES"]
        self.block_size, self.spreading = sizes["BLOCK_SIZE"].reset, sizes["SPREADING"].reset
        self.beats = self.block_size // self.registers["SYMBOLS_PER_CLOCK"].reset
        self.stalls, self.crowded = 0, work.crowded
        self.lead = self.registers["TRAINING"].reset if "WANTED" in self.registers else 0
        self._report = [dut.packet_snr, dut.packet_offset] if self.lead else []
        self._reports: deque[tuple[int, ...]] = deque()
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        timing = (dut.aclk, dut.aresetn, False)

        def stream(model: Any, name: str, **others: Any) -> Any:
            bus = axi.AxiStreamBus.from_prefix(dut, name)
            vars(bus).update(others)
            return model(bus, *timing, byte_lanes=1)

        # The sink records the marks of a packet's end as if they were these signals of AXI.
        self.packets = "PACKETS" in self.registers
        self._marks = {"tid": dut.packet_end, "tdest": dut.packet_cut} if self.packets else {}

        self.bus = axi.AxiLiteMaster(axi.AxiLiteBus.from_prefix(dut, "s_axil"), *timing)
        source = "s_axis_samples" if "FOUND" in self.registers else "s_axis_chips"
        self.chips = stream(axi.AxiStreamSource, source)
        self.pilots = _NoPilots() if self.lead else stream(axi.AxiStreamSource, "s_axis_pilots")
        self.symbols = stream(axi.AxiStreamSink, "m_axis_symbols", **self._marks)

    async def start(self) -> None:
        """Start the clock and reset the core."""
        self.dut.aresetn.value = 0
        Clock(self.dut.aclk, 10, "ns", impl="gpi").start(start_high=False)
        await self.reset()
        cocotb.start_soon(self._monitor())

    async def reset(self) -> None:
        """Reset the core and the bus models."""
        self.dut.aresetn.value = 0
        await self.wait(4)
        for model in (self.chips, self.pilots, self.symbols):
            model.clear()
        self._reports.clear()
        self.dut.aresetn.value = 1
        await self.wait(1)

    async def wait(self, clocks: int) -> None:
        await ClockCycles(self.dut.aclk, clocks)

    async def read(self, name: str, field: str = "VALUE") -> int:
        """One field of a register."""
        return self.registers[name][field].decode(await self.word(name))

    async def word(self, name: str) -> int:
        """A whole register."""
        answer = await self.bus.read(self.registers[name].address, 4)
        assert answer.resp == axi.AxiResp.OKAY, f"reading {name} gave {answer.resp.name}"
        return int.from_bytes(answer.data, "little")

    async def strobe(self, name: str, word: int, strobes: int) -> Any:
        """Write with any WSTRB, even 0, which the bus model never gives. Returns the response."""
        port = self.bus.write_if
        await port.aw_channel.send(AxiLiteAWTransaction(awaddr=self.registers[name].address))
        await port.w_channel.send(AxiLiteWTransaction(wdata=word, wstrb=strobes))
        return axi.AxiResp(int((await port.b_channel.recv()).bresp))

    async def attempt(self, name: str, word: int) -> Any:
        """Write a whole register, and return the response."""
        data = (word % (1 << WORD_BITS)).to_bytes(4, "little")
        return (await self.bus.write(self.registers[name].address, data)).resp

    async def write(self, name: str, value: int = 0, **fields: int) -> None:
        """Write a register's number or its fields; the core must accept."""
        response = await self.attempt(name, value | self.registers[name].encode(**fields))
        assert response == axi.AxiResp.OKAY, f"writing {name} gave {response.name}"

    async def until(self, flag: str, value: int = 1) -> None:
        """Poll a bit of STATUS."""
        while await self.read("STATUS", flag) != value:
            pass

    async def snapshot(self) -> dict[str, int]:
        """All counters."""
        await self.write("CONTROL", SNAPSHOT=1)
        return {name: await self.read(name) for name in next(iter(self.runs.values())).counters}

    async def weights(self, load: Weights | None = None) -> Weights:
        """Read all weights, and replace them with `load` if it is given."""
        found = []
        for n in range(self.block_size * self.spreading):
            if load:
                await self.write("LOAD_RE", load[n][0])
                await self.write("LOAD_IM", load[n][1])
            bin_index, phase = divmod(n, self.spreading)
            loads = {"LOAD": 1} if load else {}
            await self.write("WEIGHT_ACCESS", 0, BIN=bin_index, PHASE=phase, **loads)
            await self.until("WEIGHT_BUSY", 0)
            found.append((await self.read("WEIGHT_RE"), await self.read("WEIGHT_IM")))
        return found

    async def prepare(self, run: Vectors) -> None:
        """Write a run's settings, restart, and load its weights."""
        for name, value in run.registers.items():
            await self.write(name, value)
        await self.write("CONTROL", RESTART=1)
        if run.loaded:
            assert set(await self.weights(run.loaded)) == {(0, 0)}, "a restart left weights"

    async def store_pilots(self, blocks: list[int]) -> None:
        """Write the pilots of the first blocks into the pilot RAM."""
        size = len(self.dut.s_axis_pilots_tdata)
        starts = range(0, size, bits := min(size, WORD_BITS))
        for address, word in enumerate(n >> at & (1 << bits) - 1 for n in blocks for at in starts):
            await self.write("PILOT_WORD", word)
            await self.write("PILOT_STORE", address)

    def queue_pilots(self, run: Vectors, blocks: int | None = None) -> None:
        """Queue a run's pilots, or those of its first blocks."""
        for word in run.pilots[:blocks]:
            self.pilots.send_nowait([word])

    def queue_chips(self, frame: list[Beat]) -> None:
        """Queue beats up to a TLAST."""
        data, users = [beat.data for beat in frame], [beat.user for beat in frame]
        self.chips.send_nowait(axi.AxiStreamFrame(data, tuser=users))

    async def send(self, run: Vectors) -> None:
        """Queue a run's pilots and chips, pausing for its changes of registers."""
        self.queue_pilots(run)
        for block, frame in enumerate(frames(run.chips)):
            for name, value in run.changes.get(block, {}).items():
                await self.chips.wait()
                await self.until("IDLE")
                await self.write(name, value)
                if name == "TRAINING":
                    await self.write("CONTROL", RETRAIN=1)
            self.queue_chips(frame)

    async def pour(
        self, beats: list[Beat], wait: bool = False, gaps: Iterator[bool] | None = None
    ) -> None:
        """Drive a beat in every clock as a converter does, whatever TREADY says unless `wait`."""
        port, edge = self.chips.bus, RisingEdge(self.dut.aclk)
        for beat in beats:
            while gaps and next(gaps):
                port.tvalid.value = 0
                await edge
            port.tvalid.value, port.tdata.value = 1, beat.data
            if hasattr(port, "tlast"):
                port.tlast.value, port.tuser.value = beat.last, beat.user
            await edge
            while wait and not port.tready.value:
                await edge
        port.tvalid.value = 0

    async def receive(self) -> list[Beat]:
        """The next block of symbols."""
        frame = await self.symbols.recv(compact=False)
        last = len(frame.tdata) - 1
        marks = (frame.tid, frame.tdest) if self.packets else ()
        rows = enumerate(zip(frame.tdata, frame.tuser, *marks, strict=True))
        beats = [Beat(data, int(n == last), *rest) for n, (data, *rest) in rows]
        if not self.lead:
            return beats
        if len(self._reports) < len(beats):  # The monitor may come second in the last clock.
            await self.wait(1)
        return [beat._replace(report=self._reports.popleft()) for beat in beats]

    async def expect_symbols(self, run: Vectors) -> None:
        """Compare all of a run's symbols, and wait until the core is idle."""
        for block, frame in enumerate(frames(run.symbols)):
            received = await self.receive()
            assert received == frame, f"block {block} is {received}, not {frame}"
        await self.until("IDLE")
        assert self.symbols.empty(), "more blocks than expected"
        assert self.pilots.idle(), "pilots were left over"

    async def expect(self, run: Vectors) -> None:
        """Compare a run's symbols and counters."""
        await self.expect_symbols(run)
        counters = await self.snapshot()
        assert counters == run.counters, f"the counters are {counters}, not {run.counters}"

    async def play(self, run: Vectors) -> None:
        """A whole run, from its settings to its counters."""
        await self.prepare(run)
        await self.send(run)
        await self.expect(run)

    async def _monitor(self) -> None:
        """Check AXI's rule for a sender: a valid payload stays unchanged until it is taken."""
        dut, edge = self.dut, RisingEdge(self.dut.aclk)
        channels = [
            [getattr(dut, prefix + name) for name in f"valid ready {payload}".split()]
            for prefix, payload in _OUTPUTS
        ]
        channels[0] += [*self._marks.values(), *self._report]
        waiting: list[list[int] | None] = [None] * len(channels)
        while True:
            await edge
            if not dut.aresetn.value:
                waiting = [None] * len(channels)
                continue
            self.stalls += bool(self.chips.bus.tvalid.value and not self.chips.bus.tready.value)
            if self.lead and dut.m_axis_symbols_tvalid.value and dut.m_axis_symbols_tready.value:
                self._reports.append(tuple(int(port.value) for port in self._report))
            for n, (valid, ready, *payload) in enumerate(channels):
                offered = [int(signal.value) for signal in payload] if int(valid.value) else None
                assert waiting[n] in (None, offered), f"{valid._name} changed its transfer"
                waiting[n] = offered if offered and not ready.value else None


def frames(beats: list[Beat]) -> list[list[Beat]]:
    """The beats, cut after each TLAST."""
    ends = [n + 1 for n, beat in enumerate(beats) if beat.last]
    return [beats[start:end] for start, end in itertools.pairwise([0, *ends])]


def case(body: Body) -> Any:
    """A test of a core fresh from reset. Its timeout grows with the size of the core.

    The tests after a failure do nothing, since a core that hangs would take each to its timeout.
    """
    work: AxiJob = job()
    plain = work.runs.get("plain") or next(iter(work.runs.values()))
    longest = max(len(run.chips) for run in work.runs.values())
    chip_bits = max(beat.data for beat in plain.chips).bit_length()
    clocks = 30_000 + 200 * len(plain.chips) + 1000 * len(plain.weights) + 40 * longest
    clocks += 4 * max(work.gaps.values(), default=0) + 200 * chip_bits
    # Any block may have to wait for an update.
    blocks = max(len(frames(run.chips + run.symbols)) for run in work.runs.values())
    updates = 2 * CROWDED_PACKETS if "WANTED" in work.registers else blocks
    clocks += round(2 * work.update_clocks * updates) + CROWDED_PACKETS * work.gaps.get("short", 0)
    _cases.append(body.__name__)

    @functools.wraps(body)
    async def test(dut: Any) -> None:
        if not all(_outcomes):
            return
        _outcomes.append(False)
        try:
            host = Host(dut, work)
            await host.start()
            await body(host)
            _outcomes[-1] = True
        finally:
            report(test=body.__name__, passed=_outcomes[-1], number=len(_outcomes), of=len(_cases))

    return cocotb.test(timeout_time=10 * clocks, timeout_unit="ns")(test)


def case_with(*needed: str) -> Callable[[Body], Any]:
    """A `case` if the core has these registers, or its job these runs."""
    work: AxiJob = job()
    present = all(name in work.registers or name in work.runs for name in needed)
    return case if present else lambda body: body
