# amaranth: UnusedElaboratable=no
"""The sequencer makes each block's descriptor: its mode and, while it trains, its pilots."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from scfde.model.detector import Mode
from scfde.model.settings import Settings
from scfde.rtl.axi.registers import TRAINING_BLOCKS
from scfde.rtl.core.ports import block_descriptor


class Sequencer(wiring.Component):
    """Makes a block descriptor for every end of frame that the input port sees.

    Ports:
        frame_end: in. Up to `max_pending` of these pulses can wait.
        pilots: stream in. One word for each block that trains.
        descriptors: stream out. One `block_descriptor` for each block.
        length, retrain: in. So many blocks train after a reset, and after a pulse on `retrain`.
        mode: in. The mode of the blocks after those.
        training, busy: out. The next block needs pilots; a descriptor has yet to leave.

    Nothing is fetched ahead, so a pilot is taken only by the block that uses it and a new mode acts
    at once. A descriptor is ready `latency` clocks after `frame_end`, ahead of the chips.
    """

    latency = 4

    def __init__(self, settings: Settings, max_pending: int) -> None:
        self._max_pending = max_pending
        super().__init__(
            {
                "frame_end": In(1),
                "pilots": In(stream.Signature(settings.block_bits)),
                "descriptors": Out(stream.Signature(block_descriptor(settings))),
                "length": In(TRAINING_BLOCKS),
                "retrain": In(1),
                "mode": In(2),
                "training": Out(1),
                "busy": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pilots, descriptors = self.pilots, self.descriptors
        pending = Signal(range(self._max_pending + 1))
        left = Signal(TRAINING_BLOCKS)
        fresh = Signal(init=1)
        counting = Signal()
        started = Signal()

        # `counting` lags `left` by a clock, which is over before the next descriptor starts.
        m.d.sync += [fresh.eq(0), counting.eq(left.any())]
        with m.If(fresh | self.retrain):
            m.d.sync += [left.eq(self.length), counting.eq(self.length.any())]
        with m.Elif(started & counting):
            m.d.sync += left.eq(left - 1)

        start = pending.any() & ~descriptors.valid & ~pilots.ready & ~started
        m.d.sync += [started.eq(start), pending.eq(pending + self.frame_end - started)]
        m.d.comb += [
            self.training.eq(counting | (self.mode == Mode.TRAIN)),
            self.busy.eq(pending.any() | pilots.ready | descriptors.valid),
        ]

        with m.If(descriptors.ready):
            m.d.sync += descriptors.valid.eq(0)
        with m.If(started):
            m.d.sync += [
                descriptors.payload.mode.eq(Mux(counting, Mode.TRAIN, self.mode)),
                descriptors.valid.eq(~self.training),
                pilots.ready.eq(self.training),
            ]
        with m.If(pilots.valid & pilots.ready):
            m.d.sync += [descriptors.payload.pilots.eq(pilots.payload), descriptors.valid.eq(1)]
            m.d.sync += pilots.ready.eq(0)
        return m
