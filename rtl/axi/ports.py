"""The ports of the exported core. Their names are those that vendors' tools recognise as buses."""

from typing import Any

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Format, Formats
from scfde.model.settings import Settings
from scfde.rtl.axi.lite import LITE_MEMBERS
from scfde.rtl.core.ports import Geometry, report_layout

# The bits that each symbol of a beat has in TUSER.
DECISION, TARGET, FILLER, USER_BITS = range(4)
PACKET_OUTPUTS = ("irq", "packet_end", "packet_cut")


def resets_for_packets(settings: Settings) -> bool:
    """Whether each packet resets the core. Behind a preamble, packets overlap in it instead."""
    return settings.packets and not settings.algorithm.has_preamble


def slot_bits(fmt: Format) -> int:
    """The bits that a word takes on a stream: whole bytes, the word in the low bits."""
    return -(-fmt.width // 8) * 8


def packet_bits(settings: Settings) -> tuple[int, int]:
    """The bits of TUSER that mark the first beat of a packet, in the chips and in the symbols."""
    lane_bits = max(1, (Geometry.of(settings).lanes - 1).bit_length())
    return lane_bits, settings.beat_bits * USER_BITS


def axi_members(settings: Settings, formats: Formats) -> dict[str, Any]:
    """The members of the top's signature; `a.b` becomes the port `a_b`."""
    lanes, width = Geometry.of(settings).lanes, settings.beat_bits
    chip_user, symbol_user = (bit + settings.takes_packets for bit in packet_bits(settings))
    members = {
        "aclk": In(1),
        "aresetn": In(1),
        "s_axis_chips": In(
            _stream(tdata=2 * lanes * slot_bits(formats["input"]), tlast=1, tuser=chip_user)
        ),
        "s_axis_pilots": In(_stream(tdata=settings.block_bits)),
        "m_axis_symbols": Out(
            _stream(tdata=width * slot_bits(formats["soft"]), tlast=1, tuser=symbol_user)
        ),
        "s_axil": Out(wiring.Signature(LITE_MEMBERS)),
        **dict.fromkeys(PACKET_OUTPUTS if settings.takes_packets else (), Out(1)),
    }
    if settings.front_end:
        sample, crystal = formats.front_end["sample"], formats.front_end["crystal"]
        samples = In(_stream(tdata=2 * lanes * slot_bits(sample)))
        members = {n.replace("chips", "samples"): member for n, member in members.items()}
        members |= {"s_axis_samples": samples, "crystal_error": Out(crystal.width)}
    if settings.algorithm.has_preamble:
        del members["s_axis_pilots"]
        members |= {f"packet_{name}": Out(field.width) for name, field in report_layout(formats)}
    return members


def _stream(**widths: int) -> wiring.Signature:
    payload = {name: Out(width) for name, width in widths.items()}
    return wiring.Signature({**payload, "tvalid": Out(1), "tready": In(1)})
