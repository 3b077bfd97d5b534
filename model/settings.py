"""The settings of a link and its detector. The defaults are the paper's."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from pathlib import PurePath
from typing import Any, Self, cast

from scfde.model.algorithms import ALGORITHMS, CORE_SETTINGS, algorithm_named
from scfde.model.errors import InputError, unknown
from scfde.model.fields import checked, parsed, setting
from scfde.model.own.algorithm import OwnAlgorithm, own_algorithm

__all__ = ["ALGORITHMS", "CHANNELS", "SIDE_INFO", "Settings", "default_training"]

SIDE_INFO = ("known", "estimated", "simplified", "subspace")
# The paper's channel is the first `PAPER_CUT` taps of `PAPER_MODEL`.
PAPER_CHANNEL, PAPER_MODEL, PAPER_CUT = "cm2-paper", "cm2", 100
CHANNELS = (*(f"cm{number}" for number in range(1, 10)), PAPER_CHANNEL, "awgn")
CHANNEL_UNITS = (
    *("s", "ms", "us", "ns", "ps", "taps", "db", "power", "amplitude"),
    *("deg", "rad", "hz", "khz", "mhz", "ghz"),
)
# The settings that settle what a channel file leaves in doubt.
FILE_SETTINGS = ("channel_variable", "channel_columns", "channel_units", "channel_axis")
MAX_BLOCK_SIZE, MAX_BLOCK_CHIPS = 1024, 16384
# The updates of a default training, for a stream and for a packet.
STREAM_UPDATES, PACKET_UPDATES = 500, 100
PACKET_BUFFER = 256
RULE_DIGEST = "rule_digest"
SETTINGS_FORMAT = 2  # the version of settings files


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One link and one detector. Vary it with `dataclasses.replace`.

    Impossible values raise `InputError`. Each field's meaning is in its `metadata["doc"]`.
    `algorithm` may also be a `Rule` of your own: its class, an instance, or "FILE.py:Class".
    """

    algorithm: str = setting("da-rls", "the detector", choices=ALGORITHMS)
    block_size: int = setting(32, "N, symbols per block", least=1, most=MAX_BLOCK_SIZE)
    spreading: int = setting(8, "Nc, chips per symbol: a power of two", least=1, most=64)
    prefix: int = setting(35, "the cyclic prefix's length, chips", least=0, most=MAX_BLOCK_CHIPS)
    taps: int = setting(
        34, "L, chip taps in the channel and SCE's estimate", least=1, most=MAX_BLOCK_CHIPS
    )
    codes: tuple[int, ...] | None = setting(
        None, "Hadamard rows, the wanted user's first; unset means 0, 1, 2, …", least=0, most=63
    )
    users: int = setting(3, "K, the number of users at the start of a run", least=1, most=64)
    snr_db: float = setting(10.0, "Eb/N0 of the wanted user, dB", least=-100, most=200)

    channel: str = setting(
        PAPER_CHANNEL, "cm1 to cm9, cm2-paper, awgn, or a file of impulse responses"
    )
    channel_rate: float = setting(8e9, "the tap rate of a channel file, Hz", least=1e6, most=1e13)
    channel_cut: int | None = setting(
        None, "cut the channel after so many 8 GHz taps; 0 keeps all of it", least=0, most=100_000
    )
    chip_ns: float = setting(0.375, "the duration of a chip, ns", least=0.05, most=1000)
    rolloff: float = setting(0.5, "the roll-off of the root-raised-cosine pulse", least=0, most=1)
    oversampling: int = setting(
        1, "samples per chip; 2 or more simulate the waveform", least=1, most=16
    )

    iterations: int = setting(8, "c, the CG iterations per update", least=1, most=1000)
    update_interval: int = setting(1, "D: one block in D adapts", least=1, most=10**12)
    train_interval: int | None = setting(
        1, "T, the update interval while training; 0 means D", least=0, most=10**12
    )
    track: bool = setting(False, "adapt from decisions after the pilots")
    carrier_loop: bool = setting(False, "follow the carrier's phase and frequency (DA only)")
    forgetting: float = setting(1 - 2**-9, "λ, the forgetting factor", above=0, most=1)
    delta: float = setting(0.25, "δ, where R(0) = δ·I", least=1e-12, most=1e6)
    mu_w: float = setting(0.01, "the step size of DA-LMS and WL-LMS", above=0, most=2)
    mu_h: float = setting(5e-4, "the step size of SCE-LMS", above=0, most=2)
    side_info: str = setting("known", "where SCE gets σ² and K", choices=SIDE_INFO)
    max_users: int = setting(7, "the cap on the paper's estimate of K", least=1, most=64)

    other_users_db: tuple[float, ...] = setting(
        (), "the other users' relative powers, dB; the last repeats", least=-100, most=100
    )
    joining_users: int = setting(0, "further users, who start at join_block", least=0, most=63)
    join_block: int = setting(250, "the first block of the joining users", least=0, most=10**12)
    timing_offset: float = setting(0.0, "how late the receiver samples, chips", least=-64, most=64)
    carrier_offset_hz: float = setting(0.0, "the carrier's offset, Hz", least=-1e9, most=1e9)
    doppler_hz: float = setting(0.0, "the largest Doppler shift of a path, Hz", least=0, most=1e7)
    interferer_db: float | None = setting(
        None, "a tone's relative power, dB; unset means no tone", least=-100, most=100
    )
    interferer_hz: float = setting(
        1e8, "the tone's offset from the carrier, Hz", least=-1e10, most=1e10
    )

    symbols_per_clock: int = setting(
        1, "the width of the core's data path, 1 or 4; it changes no result", least=1, most=4
    )
    buffer_blocks: int = setting(
        cast(int, None),  # It gets its value with the other settings, in `__post_init__`.
        "the blocks in the exported core's input buffer; unset means 256 with packets, else 0",
        least=0,
        most=4096,
    )
    packets: bool = setting(False, "give the exported core packet marks, a pilot RAM and an irq")

    channel_variable: str | None = setting(None, "the array of a channel file that holds the gains")
    channel_columns: tuple[str, ...] | None = setting(
        None, "names for a channel file's columns, in order or as OLD=NEW"
    )
    channel_units: tuple[str, ...] | None = setting(
        None, "the units of a channel file's numbers", choices=CHANNEL_UNITS
    )
    channel_axis: str | None = setting(
        None, "whether a channel file's responses are rows or columns", choices=("rows", "columns")
    )

    def __post_init__(self) -> None:
        if self.buffer_blocks is None:
            object.__setattr__(self, "buffer_blocks", PACKET_BUFFER if self.packets else 0)
        for spec in fields(self):
            object.__setattr__(self, spec.name, _checked(spec, getattr(self, spec.name)))
        if self.channel.lower() in CHANNELS:
            object.__setattr__(self, "channel", self.channel.lower())
        if self.channel == PAPER_CHANNEL and self.channel_cut is not None:
            object.__setattr__(self, "channel", PAPER_MODEL)  # The cut is the user's own.
        self._check_sizes()
        self._check_codes()
        if self.carrier_loop and not algorithm_named(self.algorithm).takes_carrier_loop:
            raise InputError(
                f"the carrier loop works with the da- detectors, not with {self.algorithm}; "
                "run that one without --carrier-loop"
            )

    @property
    def block_chips(self) -> int:
        """M, the chips of a block without its prefix."""
        return self.block_size * self.spreading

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
    def parameters(self) -> dict[str, float]:
        """The parameters of a user's rule; none for a built-in algorithm."""
        return dict(self.algorithm.parameters) if isinstance(self.algorithm, OwnAlgorithm) else {}

    def users_at(self, block: int) -> int:
        """How many users send in that block."""
        return self.users + (self.joining_users if block >= self.join_block else 0)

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
        if own := own_algorithm(values.get("algorithm")):
            rest = {n: v for n, v in values.items() if (n, v) != (RULE_DIGEST, own.digest)}
            parameters = {name: rest.pop(name) for name in own.parameters if name in rest}
            values = rest | {"algorithm": own.with_parameters(parameters)}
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
        return parsed(cls._field(name), text)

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


def _checked(spec: Field[Any], value: object) -> Any:
    return (spec.name == "algorithm" and own_algorithm(value)) or checked(spec, value)


def default_training(settings: Settings) -> int:
    """The pilot blocks that give 500 updates, or 100 for a packet, at the training interval.

    >>> default_training(Settings()), default_training(Settings(train_interval=29))
    (500, 14500)
    """
    updates = PACKET_UPDATES if settings.packets else STREAM_UPDATES
    return updates * settings.intervals[1]


def built_in_settings(settings: Settings) -> dict[str, Any]:
    """The settings that a core is built for, and that no register changes."""
    names = CORE_SETTINGS + algorithm_named(settings.algorithm).build_settings
    optional = options_in_use(settings, "symbols_per_clock", "carrier_loop")
    if isinstance(settings.algorithm, OwnAlgorithm):
        optional |= settings.parameters | {RULE_DIGEST: settings.algorithm.digest}
    return {name: getattr(settings, name) for name in names} | optional


def options_in_use(settings: Settings, *names: str) -> dict[str, Any]:
    """Those of these settings that differ from their defaults.

    A core leaves out the options that it lacks, and so keeps the fingerprint that drivers compare.
    """
    values = {name: getattr(settings, name) for name in names}
    return {name: value for name, value in values.items() if value != getattr(Settings, name)}


def core_name(settings: Settings) -> str:
    """The algorithm, and the width if it is not 1, for messages and the names of files.

    >>> core_name(Settings()), core_name(Settings(symbols_per_clock=4))
    ('da-rls', 'da-rls-x4')
    """
    width = settings.symbols_per_clock
    return settings.algorithm + (f"-x{width}" if width > 1 else "")
