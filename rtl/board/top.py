"""All of a board's gateware but its clock. A board adds a PLL and pins, and nothing else."""

from typing import Any

from amaranth import Cat, Module, ResetInserter, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from scfde.rtl.board import uart
from scfde.rtl.board.commands import CommandEngine
from scfde.rtl.board.protocol import BAUD, CLOCK_MHZ, Description
from scfde.rtl.board.registers import RegisterBlock

HEARTBEAT_BITS = 26
LEDS = ("heartbeat", "ready", "host", "busy", "run", "bit error", "damaged frame", "fault")


class Top(wiring.Component):
    """The serial link, the registers and the core, with the link emulator if it has one.

    Ports, of which the inputs are asynchronous:
        locked, button: in. An unlocked clock or a pressed button holds all in reset.
        rx, tx: the serial line, which `scfde.rtl.board.protocol` describes.
        leds: out. One bit for each of `LEDS`.

    `divisor` is the clocks per bit on the line; only a simulation needs to give it.
    """

    def __init__(
        self, description: Description, clock_mhz: int = CLOCK_MHZ, divisor: int | None = None
    ) -> None:
        self.description = description
        self.clock_hz = clock_mhz * 1_000_000
        self.divisor = divisor or self.clock_hz // BAUD
        super().__init__(
            {
                "locked": In(1),
                "button": In(1),
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "leds": Out(len(LEDS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        released = Signal()
        reset = Signal(init=1)
        m.submodules.synchronizer = FFSynchronizer(self.locked & ~self.button, released)
        m.d.sync += reset.eq(~released)

        resettable = ResetInserter(reset)
        m.submodules.receiver = receiver = resettable(uart.UartReceiver(self.divisor))
        m.submodules.transmitter = transmitter = resettable(uart.UartTransmitter(self.divisor))
        m.submodules.engine = engine = resettable(CommandEngine())
        m.submodules.registers = registers = RegisterBlock(self.description, self.clock_hz)
        wiring.connect(m, receiver.o, engine.i)
        wiring.connect(m, engine.o, transmitter.i)
        wiring.connect(m, engine.bus, registers.bus)
        m.d.comb += [receiver.line.eq(self.rx), self.tx.eq(transmitter.line)]
        m.d.comb += [registers.reset.eq(reset), registers.damaged.eq(engine.damaged)]

        heartbeat = Signal(HEARTBEAT_BITS)
        lit = {
            "heartbeat": heartbeat[-1],
            "ready": ~reset,
            "host": engine.opened,
            "busy": engine.busy | registers.busy,
            "run": registers.running,
            "bit error": registers.erred,
            "damaged frame": registers.dropped,
            "fault": registers.fault,
        }
        m.d.sync += [heartbeat.eq(heartbeat + 1), self.leds.eq(Cat(lit[name] for name in LEDS))]
        return m
