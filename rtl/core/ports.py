"""The ports of the detector core, and the words that travel through them."""

from typing import Any, NamedTuple

from amaranth import Shape
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from scfde.fixedpoint.formats import Format, Formats
from scfde.fixedpoint.limits import code_words
from scfde.fixedpoint.solver_tables import OFFSET
from scfde.fixedpoint.tables import mu_word
from scfde.model.settings import Settings

SATURATION_BITS = 32
INTERVAL_BITS = 8
UPDATES_IN_FLIGHT = 2


class Geometry(NamedTuple):
    """How a block of `size` symbols with `phases` chips each moves, `width` symbols per clock."""

    size: int
    phases: int
    width: int

    @classmethod
    def of(cls, settings: Settings) -> "Geometry":
        """The geometry of a core."""
        return cls(settings.block_size, settings.spreading, settings.symbols_per_clock)

    @property
    def lanes(self) -> int:
        """The chips of a beat."""
        return self.width * self.phases

    @property
    def beats(self) -> int:
        """The clocks of a block, without its prefix."""
        return self.size // self.width


def shape(fmt: Format) -> Shape:
    """The Amaranth shape of a word in this format."""
    return Shape(fmt.width, fmt.signed)


def complex_layout(fmt: Format) -> data.StructLayout:
    """A complex word, its real part in the low bits."""
    return data.StructLayout({"re": shape(fmt), "im": shape(fmt)})


def vector(fmt: Format, length: int) -> data.ArrayLayout:
    """So many complex words, the first in the low bits."""
    return data.ArrayLayout(complex_layout(fmt), length)


def chip_beat(settings: Settings, formats: Formats) -> data.StructLayout:
    """A beat of chips, lane 0 first. `last` is set if a frame ends in it, in lane `lane`."""
    lanes = Geometry.of(settings).lanes
    chips = {"lanes": vector(formats["input"], lanes), "last": 1, "lane": range(max(2, lanes))}
    return data.StructLayout(chips | frame_note(settings))


def _code_shapes(settings: Settings) -> dict[str, Any]:
    return {"codes": settings.spreading, "wanted": range(max(2, settings.spreading))}


def code_members(settings: Settings) -> dict[str, Any]:
    """The ports that tell a preamble's solver the active codes, and the wanted one."""
    words = code_words(settings.active_codes)
    return {name: In(shape, init=words[name]) for name, shape in _code_shapes(settings).items()}


def frame_note(settings: Settings) -> dict[str, Any]:
    """The field in which a front end tells of the frame that ends in a beat.

    It is `late` by a midamble, and with a preamble its packet has these `codes` and `wanted`.
    """
    codes = _code_shapes(settings) if settings.algorithm.has_preamble else {}
    return {"note": data.StructLayout({"late": 1, **codes})} if settings.front_end else {}


def block_descriptor(settings: Settings) -> data.StructLayout:
    """A block's `Mode`, and its pilots if it trains: a bit is set for each pilot that is −1."""
    return data.StructLayout({"pilots": settings.block_bits, "mode": 2})


def symbol(formats: Formats) -> data.StructLayout:
    """A soft symbol, its decision, and its target: the pilot in training, else the decision."""
    return data.StructLayout({"soft": shape(formats["soft"]), "bit": 1, "target": 1, "last": 1})


def symbol_beat(settings: Settings, formats: Formats) -> data.Layout:
    """One `symbol`, or an array of them for a wide core or for the I and Q of QPSK."""
    width = settings.beat_bits
    return symbol(formats) if width == 1 else data.ArrayLayout(symbol(formats), width)


def symbols_of(beat: Any) -> list[Any]:
    """The symbols in a view of a `symbol_beat`."""
    return list(beat) if isinstance(beat.shape(), data.ArrayLayout) else [beat]


def weight_access(settings: Settings, formats: Formats) -> data.StructLayout:
    """A request to read one weight, or to load it with `value`."""
    return data.StructLayout(
        {
            "value": complex_layout(formats.weight),
            "phase": range(max(2, settings.spreading)),
            "bin": range(settings.block_size),
            "write": 1,
        }
    )


def access_members(settings: Settings, formats: Formats) -> dict[str, Any]:
    """The two streams by which the host reads and loads weights."""
    return {
        "access": In(stream.Signature(weight_access(settings, formats))),
        "weight": Out(stream.Signature(complex_layout(formats.weight), always_ready=True)),
    }


def preamble_row(settings: Settings, formats: Formats) -> data.StructLayout:
    """A beat of a preamble's chips, without the prefix, and the number of its frame."""
    chips = vector(formats["input"], Geometry.of(settings).lanes)
    return data.StructLayout({"chips": chips, "frame": range(settings.preamble_frames)})


def report_layout(formats: Formats) -> data.StructLayout:
    """What a preamble showed: Eb/N0 as a ratio, and the carrier's offset in cycles per block."""
    return data.StructLayout({"snr": shape(formats["snr"]), "offset": shape(OFFSET)})


def packet_members(settings: Settings, formats: Formats) -> dict[str, Any]:
    """The ports that a core with a preamble has beside the others."""
    reports = {"reports": Out(stream.Signature(report_layout(formats)))}
    return reports if settings.front_end else code_members(settings) | reports


def core_members(settings: Settings, formats: Formats) -> dict[str, Any]:
    """The members of every core's signature, which `Core` describes."""
    mu_bits = formats["mu"].width if settings.algorithm.uses("mu_w") else 1
    return {
        "chips": In(stream.Signature(chip_beat(settings, formats))),
        "orders": In(stream.Signature(block_descriptor(settings))),
        "symbols": Out(stream.Signature(symbol_beat(settings, formats))),
        "restart": In(1),
        "iterations": In(4, init=settings.iterations),
        "update_interval": In(INTERVAL_BITS, init=settings.update_interval),
        "train_interval": In(INTERVAL_BITS, init=settings.train_interval or 0),
        "mu": In(mu_bits, init=mu_word(settings, formats)),
        **access_members(settings, formats),
        "idle": Out(1),
        "misframed": Out(1),
        "saturations": Out(SATURATION_BITS),
        **({"frequency": Out(shape(formats["frequency"]))} if settings.carrier_loop else {}),
        **(packet_members(settings, formats) if settings.algorithm.has_preamble else {}),
    }
