"""The settings of a link and its detector. The defaults are the paper's."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, fields, replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Self

from scfde.model.algorithms import ALGORITHMS, CORE_SETTINGS, TABLE, Algorithm, algorithm_named
from scfde.model.errors import InputError, unknown
from scfde.model.fields import Scope, checked, setting
from scfde.model.modulation import Modulation
from scfde.model.own.algorithm import algorithm_of
from scfde.model.packet_format import PacketFormat
from scfde.model.preamble import FRONT_END_ERROR, Preamble

__all__ = ["ALGORITHMS", "CHANNELS", "SIDE_INFO", "Settings", "default_training"]

SIDE_INFO = ("known", "estimated", "simplified", "subspace")
# The paper's channel is the first `PAPER_CUT` taps of `PAPER_MODEL`.
PAPER_CHANNEL, PAPER_MODEL, PAPER_CUT = "cm2-paper", "cm2", 100
CHANNELS = (*(f"cm{number}" for number in range(1, 10)), PAPER_CHANNEL, "awgn")
CHANNEL_UNITS = (
    *("s", "ms", "us", "ns", "ps", "taps", "db", "power", "amplitude"),
    *("deg", "rad", "hz", "khz", "mhz", "ghz"),
)
MAX_BLOCK_SIZE, MAX_BLOCK_CHIPS = 1024, 16384
# The updates of a default training, for a stream and for a packet.
STREAM_UPDATES, PACKET_UPDATES = 500, 100
PACKET_BUFFER = 256
MAX_PREAMBLE_FRAMES = 256
MAX_PPM = 1000
# Frames are found to within a few chips, and the sync word must be far longer than the prefix.
FRONT_END_PREFIXES = range(7, 401)
RULE_DIGEST = "rule_digest"
SETTINGS_FORMAT = 2  # the version of settings files


class _AlgorithmField:
    """Tells type checkers that the setting takes what `algorithm_of` does, and holds its result."""

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: type) -> Algorithm: ...

        def __set__(self, instance: object, value: object) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One link and one detector. Vary it with `dataclasses.replace`.

    Impossible values raise `InputError`. A value may be given as text, as on a command line.
    `algorithm` may also be your own: a `Rule` or its class, a `Detector` class, or "FILE.py:Class".
    """

    algorithm: _AlgorithmField = setting(
        TABLE["da-rls"], Scope.DETECTOR, "the detector", choices=ALGORITHMS
    )
    block_size: int = setting(
        32,
        Scope.SIZE,
        "N, symbols per block",
        least=1,
        most=MAX_BLOCK_SIZE,
        label="block size (symbols)",
    )
    spreading: int = setting(
        8,
        Scope.SIZE,
        "Nc, chips per symbol: a power of two",
        least=1,
        most=64,
        label="spreading (chips per symbol)",
    )
    prefix: int = setting(
        35,
        Scope.SIZE,
        "the cyclic prefix's length, chips",
        least=0,
        most=MAX_BLOCK_CHIPS,
        label="cyclic prefix (chips)",
    )
    taps: int = setting(
        34,
        Scope.SIZE,
        "L, chip taps in the channel and SCE's estimate",
        least=1,
        most=MAX_BLOCK_CHIPS,
        label="channel length (chips)",
    )
    modulation: Modulation = setting(
        Modulation.BPSK, Scope.SIZE, "every user's modulation", choices=tuple(Modulation)
    )
    codes: tuple[int, ...] | None = setting(
        None,
        Scope.SIGNAL,
        "Hadamard rows, the wanted user's first; unset means 0, 1, 2, …",
        least=0,
        most=63,
    )
    users: int = setting(
        3,
        Scope.USERS,
        "K, the number of users at the start of a run",
        least=1,
        most=64,
        label="number of users",
    )
    snr_db: float = setting(
        10.0, Scope.USERS, "Eb/N0 of the wanted user, dB", least=-100, most=200, label="Eb/N0 (dB)"
    )

    channel: str = setting(
        PAPER_CHANNEL, Scope.CHANNEL, "cm1 to cm9, cm2-paper, awgn, or a file of impulse responses"
    )
    uplink: bool = setting(
        False,
        Scope.CHANNEL,
        "give each user a channel of its own",
        idle=(lambda s: len(s.active_codes) == 1, "there is only one user"),
    )
    channel_rate: float = setting(
        8e9,
        Scope.CHANNEL_FILE,
        "the tap rate of a channel file, Hz",
        least=1e6,
        most=1e13,
        label="channel's tap rate (Hz)",
    )
    channel_cut: int | None = setting(
        None,
        Scope.CHANNEL,
        "cut the channel after so many 8 GHz taps; 0 keeps all of it",
        least=0,
        most=100_000,
        label="channel cut (taps at 8 GHz)",
    )
    chip_ns: float = setting(
        0.375,
        Scope.SIGNAL,
        "the duration of a chip, ns",
        least=0.05,
        most=1000,
        label="chip duration (ns)",
    )
    carrier_hz: float = setting(
        4e9,
        Scope.SIGNAL,
        "the carrier's frequency, Hz",
        least=1,
        most=1e12,
        label="carrier (Hz)",
        idle=(lambda s: not (s.crystal_ppm or s.front_end), "crystal_ppm is 0"),
    )
    rolloff: float = setting(
        0.5,
        Scope.SIGNAL,
        "the roll-off of the root-raised-cosine pulse",
        least=0,
        most=1,
        label="roll-off",
    )
    oversampling: int = setting(
        1,
        Scope.IMPAIRMENT,
        "samples per chip; 2 or more simulate the waveform",
        least=1,
        most=16,
        label="oversampling (samples per chip)",
    )

    iterations: int = setting(
        8, Scope.RULE, "c, the CG iterations per update", least=1, most=1000, label="CG iterations"
    )
    update_interval: int = setting(
        1,
        Scope.ADAPTATION,
        "D: one block in D adapts",
        least=1,
        most=10**12,
        label="update interval (blocks)",
    )
    train_interval: int | None = setting(
        1,
        Scope.ADAPTATION,
        "T, the update interval while training; 0 means D",
        least=0,
        most=10**12,
        label="update interval in training (blocks)",
    )
    track: bool = setting(
        False,
        Scope.ADAPTATION,
        "adapt from decisions after the pilots, instead of freezing",
        label="tracking",
    )
    carrier_loop: bool = setting(
        False, Scope.DETECTOR, "follow the carrier's phase and frequency (da- and sce-golay)"
    )
    forgetting: float = setting(
        1 - 2**-9,
        Scope.RULE,
        "λ, the forgetting factor",
        above=0,
        most=1,
        label="forgetting factor",
    )
    delta: float = setting(
        0.25, Scope.RULE, "δ, where R(0) = δ·I", least=1e-12, most=1e6, label="regularisation δ"
    )
    mu_w: float = setting(
        0.01,
        Scope.RULE,
        "the step size of DA-LMS and WL-LMS",
        above=0,
        most=2,
        label="DA-LMS step size",
    )
    mu_h: float = setting(
        5e-4, Scope.RULE, "the step size of SCE-LMS", above=0, most=2, label="SCE-LMS step size"
    )
    preamble_frames: int = setting(
        8,
        Scope.RULE,
        "the frames of sce-golay's preamble, a multiple of 4; --train sets it too",
        least=4,
        most=MAX_PREAMBLE_FRAMES,
        label="preamble (frames)",
    )
    cancellation_passes: int = setting(
        0,
        Scope.RULE,
        "passes of soft cancellation behind mmse, wl-mmse and sce-golay",
        least=0,
        most=16,
        label="passes of cancellation",
    )
    side_info: str = setting(
        "known",
        Scope.ESTIMATOR,
        "where SCE gets σ² and K",
        choices=SIDE_INFO,
        label="side information",
    )
    max_users: int = setting(
        7,
        Scope.ESTIMATOR,
        "the cap on the paper's estimate of K",
        least=1,
        most=64,
        label="cap on the estimated users",
        idle=(lambda s: s.side_info == "known", "side_info is known"),
    )

    other_users_db: tuple[float, ...] = setting(
        (),
        Scope.USERS,
        "the other users' relative powers, dB; the last repeats",
        least=-100,
        most=100,
        label="other users' power (dB)",
        idle=(lambda s: len(s.active_codes) == 1, "there is only one user"),
    )
    joining_users: int = setting(
        0, Scope.USERS, "further users, who start at join_block", least=0, most=63
    )
    join_block: int = setting(
        250,
        Scope.USERS,
        "the first block of the joining users",
        least=0,
        most=10**12,
        label="joining at block",
        idle=(lambda s: not s.joining_users, "joining_users is 0"),
    )
    timing_offset: float = setting(
        0.0,
        Scope.IMPAIRMENT,
        "how late the receiver samples, chips",
        least=-64,
        most=64,
        label="timing offset (chips)",
    )
    carrier_offset_hz: float = setting(
        0.0,
        Scope.IMPAIRMENT,
        "the carrier's offset, Hz",
        least=-1e9,
        most=1e9,
        label="carrier offset (Hz)",
    )
    crystal_ppm: float = setting(
        0.0,
        Scope.IMPAIRMENT,
        "the error of the sender's crystal, on its carrier and its chip clock, ppm",
        least=-MAX_PPM,
        most=MAX_PPM,
        label="crystal error (ppm)",
    )
    doppler_hz: float = setting(
        0.0,
        Scope.IMPAIRMENT,
        "the largest Doppler shift of a path, Hz",
        least=0,
        most=1e7,
        label="Doppler shift (Hz)",
    )
    interferer_db: float | None = setting(
        None,
        Scope.IMPAIRMENT,
        "a tone's relative power, dB; unset means no tone",
        least=-100,
        most=100,
        label="interferer's power (dB)",
    )
    interferer_hz: float = setting(
        1e8,
        Scope.IMPAIRMENT,
        "the tone's offset from the carrier, Hz",
        least=-1e10,
        most=1e10,
        label="interferer's offset (Hz)",
        idle=(lambda s: s.interferer_db is None, "interferer_db is not set"),
    )

    symbols_per_clock: int = setting(
        1,
        Scope.WIDTH,
        "the width of the core's data path, 1 or 4; it changes no result",
        least=1,
        most=4,
    )
    buffer_blocks: int = setting(
        None,
        Scope.WRAPPER,
        "the blocks in the exported core's input buffer; unset means 256 with packets, else 0",
        least=0,
        most=4096,
    )
    packets: bool = setting(
        False, Scope.WRAPPER, "give the exported core packet marks, a pilot RAM and an irq"
    )
    front_end: bool = setting(
        False,
        Scope.WRAPPER,
        "take a converter's raw samples, and find packets by their sync word and header",
    )
    gap_blocks: int | None = setting(
        None,
        Scope.TRAFFIC,
        "the silence between packets, blocks; unset means the shortest that the core sustains",
        least=0,
        most=10**7,
        label="gap between packets (blocks)",
    )
    level_db: float = setting(
        -3.0,
        Scope.CONVERTER,
        "the mean level of packets at the converter, against unit power, dB",
        least=-100,
        most=100,
        label="level (dB)",
    )
    level_spread_db: float = setting(
        12.0,
        Scope.CONVERTER,
        "each packet's level is uniform within so much of that mean, dB",
        least=0,
        most=100,
        label="spread of levels (dB)",
    )
    dc_offset: float = setting(
        0.125,
        Scope.CONVERTER,
        "the magnitude of the converter's DC, where its full scale is 4",
        least=0,
        most=100,
        label="DC offset",
    )

    channel_variable: str | None = setting(
        None, Scope.CHANNEL_FILE, "the array, column or S-parameter with a file's gains"
    )
    channel_columns: tuple[str, ...] | None = setting(
        None, Scope.CHANNEL_FILE, "names for a file's columns, as delay_ns,re,im or as OLD=NEW"
    )
    channel_units: tuple[str, ...] | None = setting(
        None,
        Scope.CHANNEL_FILE,
        "the units of a file's numbers, such as ns,db,deg",
        choices=CHANNEL_UNITS,
    )
    channel_axis: str | None = setting(
        None,
        Scope.CHANNEL_FILE,
        "whether a channel file's responses are rows or columns",
        choices=("rows", "columns"),
    )

    def __post_init__(self) -> None:
        if checked(self.__dataclass_fields__["front_end"], self.front_end):
            for implied in ("packets", "carrier_loop"):
                object.__setattr__(self, implied, True)
        if self.buffer_blocks is None:
            packets = self.packets or algorithm_of(self.algorithm).has_preamble
            object.__setattr__(self, "buffer_blocks", PACKET_BUFFER if packets else 0)
        for spec in fields(self):
            object.__setattr__(self, spec.name, _checked(spec, getattr(self, spec.name)))
        if self.channel.lower() in CHANNELS:
            object.__setattr__(self, "channel", self.channel.lower())
        if self.channel == PAPER_CHANNEL and self.channel_cut is not None:
            object.__setattr__(self, "channel", PAPER_MODEL)  # The cut is the user's own.
        for name in self.parameters.keys() & self.__dataclass_fields__:
            where = self.algorithm.declared[name].where
            raise InputError(
                f"{where}: {name} is a setting of scfde; give the parameter another name"
            )
        self._check_sizes()
        self._check_codes()
        if self.carrier_loop and not self.algorithm.takes_carrier_loop:
            part = "front end" if self.front_end else "carrier loop"
            raise InputError(
                f"the {part} works with the da- detectors and sce-golay, not with "
                f"{self.algorithm}; run that one without --{part.replace(' ', '-')}"
            )
        algorithm, modulation = self.algorithm, self.modulation
        if algorithm.widely_linear and not (algorithm.has_preamble or modulation.is_real):
            linear = (
                algorithm.removeprefix("wl-") if algorithm == "wl-mmse" else f"da{algorithm[2:]}"
            )
            raise InputError(
                f"{algorithm} gains from the empty Q of BPSK, which {modulation.upper()} fills; "
                f"use {linear}"
            )
        if self.uplink and self.front_end:
            raise InputError(
                "the front end follows the sync word and the clock of one sender, and an uplink "
                "has one for each user; leave out --front-end or --uplink"
            )
        if self.uplink and algorithm.has_preamble:
            raise InputError(
                f"{algorithm} needs every user's channel, and its preamble shows only one; "
                "in an uplink, use da-rls or sce-rls"
            )
        if self.front_end and self.prefix not in (lengths := FRONT_END_PREFIXES):
            raise InputError(
                f"the front end takes a prefix of {lengths[0]} to {lengths[-1]} chips, "
                f"not {self.prefix}"
            )
        if self.algorithm.has_preamble:
            self.preamble.check(self.block_chips)

    @property
    def block_chips(self) -> int:
        """M, the chips of a block without its prefix."""
        return self.block_size * self.spreading

    @property
    def block_bits(self) -> int:
        """The bits of a block, each of which has a pilot or a soft value."""
        return self.block_size * self.modulation.bits

    @property
    def beat_bits(self) -> int:
        """Those that a core gives in a clock."""
        return self.symbols_per_clock * self.modulation.bits

    @property
    def noise_variance(self) -> float:
        """σ² of a chip, where the wanted user's symbols have the energy 1."""
        return self.modulation.noise_variance(self.snr_db)

    @property
    def bound(self) -> str:
        """The MMSE detector that the algorithm cannot beat with a filter alone."""
        return "wl-mmse" if self.algorithm.widely_linear and self.modulation.is_real else "mmse"

    @property
    def cancels(self) -> bool:
        """Whether soft cancellation follows the filter."""
        return self.algorithm.cancels and self.cancellation_passes > 0

    @property
    def frame_chips(self) -> int:
        """The chips of a block with its prefix."""
        return self.block_chips + self.prefix

    @property
    def chip_rate(self) -> float:
        """Chips per second."""
        return 1e9 / self.chip_ns

    @property
    def block_rate(self) -> float:
        """Blocks per second."""
        return self.chip_rate / self.frame_chips

    @property
    def channel_model(self) -> str:
        """Where the responses come from, before any cut: a model, "awgn" or a file."""
        return PAPER_MODEL if self.channel == PAPER_CHANNEL else self.channel

    @property
    def kept_taps(self) -> int | None:
        """How many of the channel's taps at 8 GHz the link keeps; None for all."""
        return PAPER_CUT if self.channel == PAPER_CHANNEL else self.channel_cut or None

    @property
    def channel_name(self) -> str:
        """The channel in words, with any cut that its name does not imply."""
        name = PurePath(self.channel).name
        return f"{name} cut at {self.channel_cut} taps" if self.channel_cut else name

    @property
    def intervals(self) -> tuple[int, int]:
        """The blocks from one due block to the next: D, or T if the first of the two trains."""
        return self.update_interval, self.train_interval or self.update_interval

    @property
    def active_codes(self) -> tuple[int, ...]:
        """The Hadamard rows in use: the wanted user's first, the joining users' last."""
        count = self.users + self.joining_users
        return tuple(range(count)) if self.codes is None else self.codes[:count]

    @property
    def preamble(self) -> Preamble:
        """The preamble, which the link sends only to an algorithm that has one."""
        timing_error = FRONT_END_ERROR if self.front_end else 0
        return Preamble(self.preamble_frames, self.prefix, self.spreading, timing_error)

    @property
    def packet_format(self) -> PacketFormat:
        """The format of the packets that the front end receives."""
        return PacketFormat(self.preamble, self.block_chips, self.modulation)

    @property
    def offset_hz(self) -> float:
        """The carrier's whole offset: `carrier_offset_hz`, and what the crystal adds."""
        return self.carrier_offset_hz + 1e-6 * self.crystal_ppm * self.carrier_hz

    @property
    def takes_packets(self) -> bool:
        """Whether the exported core has the ports of packets, as one with a preamble always has."""
        return self.packets or self.algorithm.has_preamble

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of a user's algorithm; none for a built-in one."""
        return dict(self.algorithm.parameters)

    def users_at(self, block: int) -> int:
        """How many users send in that block."""
        return self.users + (self.joining_users if block >= self.join_block else 0)

    def check_hardware(self) -> None:
        """Refuse a detector that only floating point can run."""
        self.algorithm.check_hardware()
        if self.cancels:
            raise InputError(
                "soft cancellation runs on the float engine only; leave out cancellation_passes"
            )

    def to_dict(self) -> dict[str, Any]:
        """Every setting and parameter, ready for JSON. Leave out the None values to write TOML."""
        values = {spec.name: getattr(self, spec.name) for spec in fields(self)} | self.parameters
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Settings from names and values. Unless given, `users` and `taps` shrink to fit.

        On a whole channel, `taps` also grows with the prefix. The parameters of a user's rule may
        be among the names.
        """
        if "algorithm" in values:
            algorithm = algorithm_of(values["algorithm"])
            rest = {n: v for n, v in values.items() if n != RULE_DIGEST or v != algorithm.digest}
            own = [n for n in algorithm.declared if n in rest and n not in cls.__dataclass_fields__]
            algorithm = algorithm.with_parameters({name: rest.pop(name) for name in own})
            values = rest | {"algorithm": algorithm}
        specs = [cls._field(name) for name in values]
        given = {
            s.name: _checked(s, value) for s, value in zip(specs, values.values(), strict=True)
        }
        if len(given) < len(specs):
            twice = next(spec.name for spec in specs if specs.count(spec) > 1)
            raise InputError(f"the setting {twice} is given twice; keep one")
        spreading = given.get("spreading", cls.spreading)
        given.setdefault("users", min(cls.users, len(given.get("codes") or range(spreading))))
        taps, channel = cls.taps, given.get("channel", cls.channel).lower()
        if channel not in (PAPER_CHANNEL, "awgn") and given.get("channel_cut") is None:
            taps = max(taps, given.get("prefix", cls.prefix) - 1)
        given.setdefault("taps", min(taps, given.get("block_size", cls.block_size) * spreading))
        return cls(**given)

    @classmethod
    def parse(cls, name: str, text: str) -> Any:
        """The value of the setting `name` from `text`, as typed on a command line."""
        spec = cls._field(name)
        return algorithm_named(text) if spec.name == "algorithm" else checked(spec, text)

    @classmethod
    def _field(cls, name: str) -> Field[Any]:
        specs = cls.__dataclass_fields__
        key = str(name).lower().replace("-", "_")
        if key not in specs:
            raise unknown("setting", str(name), specs)
        return specs[key]

    def _check_sizes(self) -> None:
        if self.symbols_per_clock not in (1, 4):
            raise InputError(f"symbols_per_clock must be 1 or 4, not {self.symbols_per_clock}")
        if self.spreading & (self.spreading - 1):
            raise InputError(f"spreading must be a power of two, not {self.spreading}")
        block = f"a block of {self.block_size} × {self.spreading} = {self.block_chips} chips"
        if self.block_chips > MAX_BLOCK_CHIPS:
            raise InputError(f"{block} is above the limit of {MAX_BLOCK_CHIPS}; make it smaller")
        for name in ("prefix", "taps"):
            if (value := getattr(self, name)) > self.block_chips:
                raise InputError(f"{name} = {value} is longer than {block}; lower {name}")

    def _check_codes(self) -> None:
        rows = range(self.spreading) if self.codes is None else self.codes
        if len(set(rows)) < len(rows) or max(rows, default=0) >= self.spreading:
            raise InputError(
                f"codes must be different rows from 0 to {self.spreading - 1}, not {list(rows)}"
            )
        if (count := self.users + self.joining_users) > len(rows):
            advice = "raise spreading" if self.codes is None else "list more codes"
            raise InputError(f"{count} users but only {len(rows)} codes; lower users or {advice}")


def settings_in(*scopes: Scope) -> tuple[str, ...]:
    """The names of the settings with these scopes.

    >>> settings_in(Scope.WRAPPER)
    ('buffer_blocks', 'packets', 'front_end')
    """
    return tuple(spec.name for spec in fields(Settings) if spec.metadata["scope"] in scopes)


def _checked(spec: Field[Any], value: object) -> Any:
    return algorithm_of(value) if spec.name == "algorithm" else checked(spec, value)


def default_training(settings: Settings) -> int:
    """The pilot blocks that give 500 updates, or 100 for a packet, or the frames of a preamble.

    >>> default_training(Settings()), default_training(Settings(train_interval=29))
    (500, 14500)
    """
    if settings.algorithm.has_preamble:
        return settings.preamble_frames
    if settings.packets and not settings.algorithm.adaptive:
        return 0  # A bound knows the channel, so its packets need no time for pilots.
    updates = PACKET_UPDATES if settings.packets else STREAM_UPDATES
    return updates * settings.intervals[1]


def with_training(settings: Settings, blocks: int) -> Settings:
    """The settings of a run that trains on so many blocks, which are the frames of any preamble."""
    if not settings.algorithm.has_preamble or blocks == settings.preamble_frames:
        return settings
    if blocks not in range(4, MAX_PREAMBLE_FRAMES + 1, 4):
        raise InputError(
            f"for {settings.algorithm}, --train counts the frames of the preamble: a multiple of 4 "
            f"up to {MAX_PREAMBLE_FRAMES}, not {blocks}; leave out --train for the default"
        )
    return replace(settings, preamble_frames=blocks)


def built_in_settings(settings: Settings) -> dict[str, Any]:
    """The settings that a core is built for, and that no register changes."""
    names = CORE_SETTINGS + settings.algorithm.build_settings
    optional = options_in_use(
        settings, "modulation", "symbols_per_clock", "carrier_loop", "front_end"
    )
    if settings.algorithm.has_preamble:  # Its buffer is inside the core, behind the FFTs.
        optional["buffer_blocks"] = settings.buffer_blocks
    if settings.front_end:  # No midamble falls among so many frames.
        optional["preamble_frames"] = settings.preamble_frames
    if settings.algorithm.is_own_rule:
        optional |= settings.parameters | {RULE_DIGEST: settings.algorithm.digest}
    return {name: getattr(settings, name) for name in names} | optional


def options_in_use(settings: Settings, *names: str) -> dict[str, Any]:
    """Those of these settings that differ from their defaults.

    A core leaves out the options that it lacks, and so keeps the fingerprint that drivers compare.
    """
    values = {name: getattr(settings, name) for name in names}
    return {name: value for name, value in values.items() if value != getattr(Settings, name)}


def core_name(settings: Settings) -> str:
    """The algorithm and what sets its core apart, for messages and the names of files.

    >>> core_name(Settings()), core_name(Settings(symbols_per_clock=4))
    ('da-rls', 'da-rls-x4')
    """
    width = settings.symbols_per_clock
    name = settings.algorithm + (f"-x{width}" if width > 1 else "")
    name += "" if settings.modulation == Settings.modulation else f"-{settings.modulation}"
    return f"{name}-front-end" if settings.front_end else name
