"""Counting bits and errors, and the two sums that give the output SINR."""

from typing import Any

from amaranth import Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

COUNT_BITS = 48
"""At one symbol per clock and 75 MHz, a count of this width lasts more than 40 days."""


class ErrorCounter(wiring.Component):
    """Counts one symbol per clock from the stream `i`, each within `latency` clocks.

    `bits` and `errors` count since `clear`, and `wrong` pulses for an error. With b = ±1 the symbol
    sent, `correlation` is Σ soft·b and `energy` Σ soft², both in words. Each is wide enough for as
    many full-scale symbols as `bits` can count.
    """

    latency = 4

    def __init__(self, soft_width: int) -> None:
        scored = data.StructLayout({"soft": signed(soft_width), "bit": 1, "sent": 1})
        super().__init__(
            {
                "clear": In(1),
                "i": In(stream.Signature(scored, always_ready=True)),
                "bits": Out(COUNT_BITS),
                "errors": Out(COUNT_BITS),
                "correlation": Out(signed(COUNT_BITS + soft_width)),
                "energy": Out(COUNT_BITS + 2 * soft_width - 2),
                "wrong": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        given = self.i.payload
        soft = Signal.like(given.soft, reset_less=True)
        counted = Signal()
        negate = Signal()
        clear = Signal()
        product = Signal(signed(len(soft) + 1), reset_less=True)
        square, held = (Signal(2 * len(soft) - 1, name=n, reset_less=True) for n in "ab")
        m.d.sync += [
            soft.eq(Mux(self.i.valid, given.soft, 0)),
            negate.eq(given.sent),
            counted.eq(self.i.valid),
            self.wrong.eq(self.i.valid & (given.bit != given.sent)),
            product.eq(Mux(negate, -soft, soft)),
            square.eq(soft * soft),
            held.eq(square),
            clear.eq(self.clear),
        ]
        for total, term in (
            (self.bits, counted),
            (self.errors, self.wrong),
            (self.correlation, product),
            (self.energy, held),
        ):
            m.d.sync += total.eq(Mux(clear, 0, total + term))
        return m
