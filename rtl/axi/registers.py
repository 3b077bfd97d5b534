"""The register map of the exported core. The hardware, the manual and the headers come from it."""

import json
import zlib
from typing import Any

from scfde.fixedpoint.formats import Formats
from scfde.fixedpoint.front_end_formats import MIN_RATIO_WORD, RATIO, ratio_word
from scfde.fixedpoint.limits import MAX_ITERATIONS, MAX_UPDATE_INTERVAL, code_words
from scfde.fixedpoint.tables import mu_word
from scfde.fixedpoint.wrapper import COUNT_BITS, GAIN_STEPS, error_fraction, power_fraction
from scfde.model.algorithms import HARDWARE_ALGORITHMS
from scfde.model.detector import Mode
from scfde.model.errors import InputError
from scfde.model.front_end.layout import MAX_PILOT_BLOCKS
from scfde.model.modulation import Modulation
from scfde.model.settings import Settings, built_in_settings, default_training, with_training
from scfde.rtl.axi.buffer import has_buffer
from scfde.rtl.axi.description import WORD_BITS, Access, Field, Register, RegisterMap
from scfde.rtl.axi.packets import DEFAULT_TIMEOUT, TIMEOUTS, words_per_block
from scfde.rtl.axi.ports import resets_for_packets

IDENTITY = int.from_bytes(b"SCFD", "big")
MAP_VERSION = 1
TRAINING_BLOCKS = range(1 << 24)
MAX_STORED_BLOCKS = 16384
WORD = range(1 << WORD_BITS)
SETTING_REGISTERS = {
    "update_interval": "UPDATE_INTERVAL",
    "train_interval": "TRAIN_INTERVAL",
    "iterations": "ITERATIONS",
    "mu": "STEP",
}
"""The register behind each of the core's ports of run-time settings, where the map has it."""
_FRONT_END_REPLACES = ("GAIN", "CODES", "PACKET_TIMEOUT", "MISFRAMED", "CLIPPED")
_TOTAL = " from the restart to the last snapshot. Wraps."


def hardware_settings(settings: Settings) -> dict[str, Any]:
    """The settings that shape the core, or the values of its registers after a reset."""
    built_in = built_in_settings(settings)
    if settings.front_end:
        built_in |= {"carrier_hz": settings.carrier_hz, "chip_ns": settings.chip_ns}
    if settings.algorithm.has_preamble:
        codes = settings.active_codes
        return built_in | {"codes": list(codes), "users": len(codes)}
    names = ("update_interval", "track", *settings.algorithm.run_settings)
    options = {n: getattr(settings, n) for n in ("train_interval", "buffer_blocks", "packets")}
    optional = {name: value for name, value in options.items() if value}
    return built_in | {n: getattr(settings, n) for n in names} | optional


def fingerprint(settings: Settings, formats: Formats) -> int:
    """32 bits that tell cores with different settings or formats apart."""
    text = json.dumps([hardware_settings(settings), formats.to_dict()], sort_keys=True)
    return zlib.crc32(text.encode())


def register_map(
    settings: Settings, formats: Formats, training: int | None = None, stored: bool = False
) -> RegisterMap:
    """The registers of a core that trains on `training` blocks after a reset, or the default.

    `stored` says that its pilot RAM comes filled.
    """
    training = default_training(settings) if training is None else training
    settings, has_preamble = with_training(settings, training), settings.algorithm.has_preamble
    if training not in TRAINING_BLOCKS:
        raise InputError(f"the core trains on 0 to {TRAINING_BLOCKS[-1]} blocks, not {training}")
    if settings.packets and training > MAX_STORED_BLOCKS:
        raise InputError(
            f"the pilot RAM holds up to {MAX_STORED_BLOCKS} blocks, not {training}; "
            "lower --train or --train-interval"
        )
    registers = (
        *_identity(settings, formats),
        *_control(settings),
        _gain(),
        *(_preamble(settings) if has_preamble else _adaptation(settings, formats, training)),
        *_weights(settings, formats),
        *_counters(formats),
        *_buffer(settings),
        *(_modulation(settings) if settings.modulation.code else ()),
        *(_packets(settings) if settings.takes_packets else ()),
        *(_pilot_ram(settings, training, stored) if resets_for_packets(settings) else ()),
        *(_carrier(formats) if settings.carrier_loop else ()),
    )
    if settings.front_end:
        kept = (register for register in registers if register.name not in _FRONT_END_REPLACES)
        registers = (*kept, *_front_end(settings, formats))
    return RegisterMap(tuple(sorted(registers, key=lambda register: register.address)))


def _number(name: str, address: int, access: Access, doc: str, **field: Any) -> Register:
    return Register(name, address, access, doc, (Field("VALUE", **{"values": WORD, **field}),))


def _flag(name: str, offset: int, doc: str, reset: int = 0) -> Field:
    return Field(name, range(2), offset, 1, reset, doc)


def _fixed(name: str, offset: int, width: int, value: int, doc: str) -> Field:
    return Field(name, range(value, value + 1), offset, width, value, doc)


def _identity(settings: Settings, formats: Formats) -> list[Register]:
    def constant(name: str, address: int, value: int, doc: str, **field: Any) -> Register:
        return _number(name, address, Access.CONSTANT, doc, reset=value, **field)

    algorithm, meaning = settings.algorithm, "The algorithm that makes the weights."
    by_code = sorted(HARDWARE_ALGORITHMS, key=lambda each: each.code or 0)
    if algorithm.is_own_rule:
        by_code, meaning = [], f"{meaning} {algorithm.code} is a user's own."
    signals = {"input": "a chip's I or Q", "soft": "a soft symbol", "weight": "a weight's I or Q"}
    shown = {**formats, "weight": formats.weight}
    sizes = (
        _fixed("BLOCK_SIZE", 0, 16, settings.block_size, "N, symbols per block."),
        _fixed("SPREADING", 16, 16, settings.spreading, "Nc, chips per symbol."),
    )
    widths, fractions = (
        tuple(
            _fixed(name.upper(), 8 * n, 8, getattr(shown[name], part), f"Of {what}.")
            for n, (name, what) in enumerate(signals.items())
        )
        for part in ("width", "fraction")
    )
    return [
        constant("ID", 0x00, IDENTITY, "The letters SCFD, S in the top byte."),
        constant("VERSION", 0x04, MAP_VERSION, "The version of this map."),
        constant(
            "FINGERPRINT",
            0x08,
            fingerprint(settings, formats),
            "A checksum of the settings and formats: compare it with the one in your C header.",
        ),
        constant(
            "ALGORITHM",
            0x0C,
            algorithm.code or 0,
            meaning,
            choices=tuple(name.upper().replace("-", "_") for name in by_code),
        ),
        Register("SIZES", 0x10, Access.CONSTANT, "The size of a block.", sizes),
        constant("PREFIX", 0x14, settings.prefix, "Chips of cyclic prefix before each block."),
        Register("WIDTHS", 0x18, Access.CONSTANT, "Bits in a word.", widths),
        Register("FRACTIONS", 0x1C, Access.CONSTANT, "Fraction bits, signed.", fractions),
    ]


def _control(settings: Settings) -> list[Register]:
    commands = (
        _flag(
            "RESTART",
            0,
            "Forget the weights, the counters and the chips inside, then train afresh. "
            "The settings are kept.",
        ),
        _flag("RETRAIN", 1, "Train on the next TRAINING blocks, from the present weights."),
        _flag("SNAPSHOT", 2, "Copy all counters, in one clock, to their registers."),
    )
    status = (
        _flag("IDLE", 0, "Every block whose TLAST came in has left, and its update is done."),
        _flag("TRAINING", 1, "The next block needs pilots."),
        _flag("STARVED", 2, "A block is waiting for its pilots."),
        _flag("MISFRAMED", 3, "A TLAST was misplaced since the last snapshot or restart."),
        _flag("WEIGHT_BUSY", 4, "A WEIGHT_ACCESS is under way."),
        _flag("OVERFLOW", 5, "Chips were lost since the last snapshot or restart."),
    )
    if settings.algorithm.has_preamble:
        commands, status = (_without_pilots(flags) for flags in (commands, status))
    return [
        Register("CONTROL", 0x20, Access.COMMAND, "Write 1 to a bit to act.", commands),
        Register("STATUS", 0x24, Access.STATUS, "The present state.", status),
        _number("HOLD", 0x28, Access.SETTING, "While 1, no chips are taken.", values=range(2)),
        _number(
            "SYMBOLS_PER_CLOCK",
            0x3C,
            Access.CONSTANT,
            "Symbols in a beat of the output. A beat of the input has Nc chips for each.",
            reset=settings.symbols_per_clock,
        ),
    ]


def _without_pilots(flags: tuple[Field, ...]) -> Any:
    return tuple(flag for flag in flags if flag.name not in ("RETRAIN", "TRAINING", "STARVED"))


def _gain() -> Register:
    doc = (
        "The input gain in steps of about 3 dB: 2^(g/2) for even g, and 1.5 times the step "
        "below for odd g. Acts from the beat after the next TLAST, or at once between blocks."
    )
    return _number("GAIN", 0x48, Access.SETTING, doc, values=GAIN_STEPS)


def _preamble(settings: Settings) -> list[Register]:
    words, frames = code_words(settings.active_codes), settings.preamble_frames
    event = "header ends" if settings.front_end else "payload begins"
    later = f" Acts on the packets whose {event} after the write."
    return [
        _number("TRAINING", 0x40, Access.CONSTANT, "The frames of a preamble.", reset=frames),
        _number(
            "CODES",
            0xB0,
            Access.SETTING,
            "Bit k is set if Hadamard row k is in use. The wanted row always counts." + later,
            values=range(1 << settings.spreading),
            reset=words["codes"],
        ),
        _number(
            "WANTED",
            0xB4,
            Access.SETTING,
            "The Hadamard row to detect." + later,
            values=range(settings.spreading),
            reset=words["wanted"],
        ),
    ]


def _adaptation(settings: Settings, formats: Formats, training: int) -> list[Register]:
    def setting(
        name: str, address: int, values: range, reset: int, doc: str, **field: Any
    ) -> Register:
        return _number(name, address, Access.SETTING, doc, values=values, reset=reset, **field)

    later = " Acts at a restart" + (", and with each packet." if settings.packets else ".")
    registers = [
        setting(
            "TRAINING",
            0x40,
            range(MAX_PILOT_BLOCKS + 1) if settings.front_end else TRAINING_BLOCKS,
            training,
            "Blocks that train on pilots. Acts at a restart or a RETRAIN.",
        ),
        setting(
            "MODE",
            0x44,
            range(len(Mode)),
            int(Mode.TRACK if settings.track else Mode.FROZEN),
            "What blocks do after the training: keep the weights, go on with pilots, or adapt "
            "to their own decisions. Acts on the blocks that end after the write.",
            choices=tuple(mode.name for mode in Mode),
        ),
        setting(
            "UPDATE_INTERVAL",
            0x4C,
            range(1, MAX_UPDATE_INTERVAL + 1),
            settings.update_interval,
            "D: one block in D adapts." + later,
        ),
        setting(
            "TRAIN_INTERVAL",
            0x58,
            range(MAX_UPDATE_INTERVAL + 1),
            settings.train_interval or 0,
            "T: in training, one block in T adapts. 0 stands for D." + later,
        ),
    ]
    algorithm = settings.algorithm
    if algorithm.uses("iterations"):
        doc = "Iterations of CG in an update." + later
        values = range(1, MAX_ITERATIONS + 1)
        registers.append(setting("ITERATIONS", 0x50, values, settings.iterations, doc))
    if algorithm.uses("mu_w"):
        word = mu_word(settings, formats)
        doc = f"The step size of LMS, in proportion: {word} is {settings.mu_w:g}." + later
        registers.append(setting("STEP", 0x54, range(1, formats["mu"].largest + 1), word, doc))
    return registers


def _weights(settings: Settings, formats: Formats) -> list[Register]:
    values = range(formats.weight.smallest, formats.weight.largest + 1)
    access = (
        Field("BIN", range(settings.block_size), 0, 16, doc="The frequency bin."),
        Field("PHASE", range(settings.spreading), 16, 15, doc="The chip phase."),
    )
    busy, old = (
        " Refused while STATUS.WEIGHT_BUSY is set.",
        "part of the weight as the last access found it.",
    )
    answers = [
        _number("WEIGHT_RE", 0x64, Access.STATUS, f"The real {old}", values=values),
        _number("WEIGHT_IM", 0x68, Access.STATUS, f"The imaginary {old}", values=values),
    ]
    if settings.algorithm.has_preamble:
        doc = "Reads one tap of the newest packet, once the solver is idle." + busy
        return [Register("WEIGHT_ACCESS", 0x60, Access.COMMAND, doc, access), *answers]
    load = _flag("LOAD", 31, "Replace the weight with LOAD_RE and LOAD_IM.")
    doc = "Reads one weight, or loads it." + busy
    return [
        Register("WEIGHT_ACCESS", 0x60, Access.COMMAND, doc, (*access, load)),
        *answers,
        _number("LOAD_RE", 0x6C, Access.SETTING, "The real part to load.", values=values),
        _number("LOAD_IM", 0x70, Access.SETTING, "The imaginary part to load.", values=values),
    ]


def _counters(formats: Formats) -> list[Register]:
    window = (
        " between the last two snapshots, in units of 2^{}. "
        f"It stops with its count once it reaches 2^31 or the count 2^{COUNT_BITS - 1}."
    )
    counts = range((1 << COUNT_BITS - 1) + 1)
    rows = [
        ("BLOCKS", WORD, "Blocks detected" + _TOTAL),
        ("MISFRAMED", WORD, "Frames of the wrong length" + _TOTAL),
        ("SATURATIONS", WORD, "Words clipped inside the detector" + _TOTAL),
        ("CLIPPED", WORD, "I and Q words clipped by the input gain" + _TOTAL),
        (
            "POWER_SUM",
            WORD,
            "The sum of I^2 + Q^2 after the gain, over one chip of each beat without TLAST,"
            + window.format(-power_fraction(formats)),
        ),
        ("POWER_COUNT", counts, "Chips in POWER_SUM."),
        (
            "ERROR_SUM",
            WORD,
            "The sum of (soft - target)^2" + window.format(-error_fraction(formats)),
        ),
        ("ERROR_COUNT", counts, "Symbols in ERROR_SUM."),
    ]
    return [
        _number(name, 0x80 + 4 * n, Access.STATUS, doc, values=values)
        for n, (name, values, doc) in enumerate(rows)
    ]


def _modulation(settings: Settings) -> list[Register]:
    doc = (
        "A core without this register has BPSK. With QPSK, a symbol has two soft values and two "
        "pilots, I and then Q, and ERROR_SUM takes I alone."
    )
    code, choices = settings.modulation.code, tuple(each.name for each in Modulation)
    return [_number("MODULATION", 0xAC, Access.CONSTANT, doc, reset=code, choices=choices)]


def _buffer(settings: Settings) -> list[Register]:
    lost = "Packets cut short" if settings.takes_packets else "Beats lost"
    registers = [_number("OVERFLOWS", 0xA0, Access.STATUS, f"{lost} for want of room" + _TOTAL)]
    if has_buffer(settings):
        doc, size = "Frames that the input buffer holds.", settings.buffer_blocks
        registers.append(_number("BUFFER_BLOCKS", 0x38, Access.CONSTANT, doc, reset=size))
    return registers


def _packets(settings: Settings) -> list[Register]:
    has_preamble = settings.algorithm.has_preamble
    trained = (
        "A payload begins to leave." if has_preamble else "The last block with pilots has left."
    )
    events = (
        _flag("TRAINED", 0, trained),
        _flag("OVERFLOW", 1, "Chips were lost."),
        _flag("MISFRAMED", 2, "A TLAST was misplaced."),
    )
    return [
        Register("IRQ_STATUS", 0x2C, Access.STATUS, "The events since they were cleared.", events),
        Register("IRQ_MASK", 0x30, Access.SETTING, "A 1 lets that event raise irq.", events),
        Register("IRQ_CLEAR", 0x34, Access.COMMAND, "Write 1 to clear an event.", events),
        _number(
            "PACKET_TIMEOUT",
            0x7C,
            Access.SETTING,
            "After so many clocks without chips, the packet has ended. Make it longer than any "
            "pause of the source within a packet.",
            values=TIMEOUTS,
            reset=DEFAULT_TIMEOUT,
        ),
        _number("PACKETS", 0xA4, Access.STATUS, "Packets begun" + _TOTAL),
    ]


def _pilot_ram(settings: Settings, training: int, stored: bool) -> list[Register]:
    words, bits = words_per_block(settings.block_bits), min(settings.block_bits, WORD_BITS)
    return [
        _number(
            "PILOT_SOURCE",
            0x5C,
            Access.SETTING,
            f"Where pilots come from. The RAM holds {training} blocks, and starts from the first "
            "with each packet, restart or RETRAIN. It repeats them if more blocks train.",
            values=range(2),
            reset=int(stored),
            choices=("STREAM", "RAM"),
        ),
        _number(
            "PILOT_WORD",
            0x74,
            Access.SETTING,
            f"{bits} pilots to store, the first in bit 0. A 1 stands for -1.",
            values=range(1 << bits),
        ),
        _number(
            "PILOT_STORE",
            0x78,
            Access.COMMAND,
            f"Stores PILOT_WORD at this address. Each block has {words} of them, in order.",
            values=range(max(training, 1) * words),
        ),
    ]


def _carrier(formats: Formats) -> list[Register]:
    fmt = formats["frequency"]
    doc = f"The carrier's offset as the loop has it now, in 2^{-fmt.fraction} cycles per frame."
    values = range(fmt.smallest, fmt.largest + 1)
    return [_number("FREQUENCY", 0xA8, Access.STATUS, doc, values=values)]


def _front_end(settings: Settings, formats: Formats) -> list[Register]:
    fmt = formats.front_end["crystal"]
    counters = {
        "FOUND": "Packets with a good header",
        "REJECTED": "Alarms between packets whose header was bad, or lacked the wanted code,",
        "LOST": "Packets that were found, and then cut or dropped,",
    }
    return [
        _number(
            "CARRIER_RATIO",
            0xB8,
            Access.SETTING,
            f"The chip rate over the carrier's frequency, times 2^{RATIO.fraction}. "
            "Change it between packets.",
            values=range(MIN_RATIO_WORD, RATIO.largest + 1),
            reset=ratio_word(settings),
        ),
        _number(
            "SOURCE_WAITS",
            0xBC,
            Access.SETTING,
            "Set it if the samples come from memory: TREADY then falls while the core is busy. At "
            "0 every sample is taken, and a packet that finds no room is lost.",
            values=range(2),
        ),
        *(
            _number(name, 0xC0 + 4 * n, Access.STATUS, doc + _TOTAL)
            for n, (name, doc) in enumerate(counters.items())
        ),
        _number(
            "CRYSTAL_ERROR",
            0xCC,
            Access.STATUS,
            f"How much faster the sender's crystal ran in the latest whole packet, in "
            f"2^{-fmt.fraction} ppm.",
            values=range(fmt.smallest, fmt.largest + 1),
        ),
    ]
