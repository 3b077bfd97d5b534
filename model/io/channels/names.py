"""The table of names: what the name of a column or a variable says about its numbers."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from enum import Enum

from scfde.model.io.tables.table import SECONDS


class Role(Enum):
    """The part that an array plays, and the words that say so. The first role that fits wins."""

    SKIPPED = "skip"
    DIAGNOSTIC = (
        "noise snr sinr std stdev sigma error fp rms spread max min total num doppler "
        "aoa aod azimuth elevation departure timestamp date"
    )
    RATE = "fs fsamp fsample sr"
    PERIOD = "ts tsamp tsample dt deltat xdelta"
    PHASE = "phase phases angle ang arg fase"
    DELAY = "delay delays tau taus τ toa lag lags verzögerung laufzeit retard retardo ritardo"
    REAL = "re real i inphase realteil"
    IMAGINARY = "im imag imaginary q quadrature imaginärteil"
    LOSS = "attenuation atten att loss losses pl dämpfung atténuation"
    POWER = "power powers pwr pdp energy squared leistung puissance potencia"
    MAGNITUDE = "magnitude magnitudes mag abs betrag"
    GAIN = "gain gains amplitude amplitudes amp level"
    RESPONSE = (
        "h taps cir cirs ir impulse response channels coeff coeffs coefficient coefficients "
        "ctf cfr csi transfer sparameter"
    )
    TIME = "time times t zeit temps tiempo tempo"
    FREQUENCY = "frequency frequencies freq freqs f frequenz fréquence frecuencia"
    GROUP = (
        "realization realisation channel ch run snapshot measurement trial drop link position "
        "location antenna profile scenario packet kanal messung"
    )
    COUNTER = "path ray cluster no nr number row block unnamed"
    TAP = "tap sample samples bin bins index idx n k"
    UNKNOWN = ""


GAINS = (Role.REAL, Role.RESPONSE, Role.GAIN, Role.MAGNITUDE, Role.POWER, Role.LOSS)
TAP_WORDS = frozenset({"tap", "sample", "bin"})  # These count taps, as `index` need not.
SPECTRUM = frozenset({"ctf", "cfr", "csi", "transfer", "sparameter", *Role.FREQUENCY.value.split()})

TIMES = {unit: SECONDS[unit] for unit in ("s", "ms", "us", "ns", "ps")}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Each unit, as --channel-units calls it, and its spellings.
UNITS = {
    "db": "db",
    **{unit: " ".join(w for w in SECONDS if SECONDS[w] == TIMES[unit]) for unit in TIMES},
    **{unit: unit for unit in HERTZ},
    "deg": "deg degree degrees °",
    "rad": "rad radian radians",
    "power": "w mw uw μw nw watt watts",
    "linear": "lin linear v mv uv μv volt volts au arb counts lsb",
}
# These words change nothing in a name's meaning.
FILLERS = (
    "average avg mean relative rel excess normalized normalised norm measured complex value values "
    "part axis vec vector matrix data of in the est estimate rx received id unit units"
)
# Spellings of more than one word, each with the words that stand for it.
PHRASES = {
    r"^-$": "skip",
    r"db([mwvcri]|fs|[uμm][vw])?(/hz)?(?![a-z])|de[cz]ibels?|[12]0\W?log(10)?": "db",
    r"(?<=[(\[])[^)\]]*\d\s*[munpμ]?s(?=[)\]])": "scaled",  # "Delay (10 ns)" is not in ns.
    r"(?<![a-z\d])s\d\d(?!\d)": "sparameter",
    r"\^\s?2": "squared",
    r"^\|(?=.*\|)": "abs",
    r"(?<=\w)[(\[](t|τ|tau|n|k)[)\]]": "",  # h(t) is no time.
    r"(?<=\w)\(f\)": "transfer",
    r"\bin[- _]phase": "inphase",
    r"\bi/q\b": "h",
    r"\ba\.u\b": "au",
    r"power[ _]?delay[ _]?profile": "pdp",
    r"angle[ _]?of[ _]?arrival|arrival[ _]?angle": "aoa",
    r"^average[ _]?path[ _]?gains$": "gains db",  # as MATLAB's fading channels have them
    r"^(f_s|rate)(?![a-z])|(tap|samp(le|ling)?)[ _]?(rate|freq(uency)?)": "fs",
    r"^(t_s|delta_t)(?![a-z])|sampl(e|ing)[ _]?time": "ts",
    r"(tap|samp(le|ling)?|time|delay)[ _]?(period|interval|spacing|step|resolution)": "ts",
}
KNOWN = frozenset(" ".join([*(role.value for role in Role), *UNITS.values(), FILLERS]).split())


@dataclass(frozen=True)
class Meaning:
    """A name's role, its unit if it gives one, and its known and unknown words."""

    role: Role
    unit: str | None
    words: frozenset[str]
    unknown: tuple[str, ...]


def meaning(name: str) -> Meaning:
    """What a name such as `Delay (ns)`, `PowerdBm` or `data.h_re` means.

    >>> found = meaning("PathLoss [dB]")
    >>> found.role.name, found.unit
    ('LOSS', 'db')
    """
    name = re.sub(r"^[A-Za-z][\w(){}.]*\.(?=[A-Za-z]\w*(\{\d+\})*$)", "", name)  # its structs
    # CIR0 to CIR1015 are looked up once.
    return _meaning(re.sub(r"(?<=[^\W\d]{2})[ _]?\d+$", "", name[:200]))


def numbers_in(name: str) -> tuple[int, ...]:
    """The numbers in a name, such as the 12 of CIR12."""
    return tuple(map(int, re.findall(r"\d{1,9}", name)))


@functools.lru_cache(maxsize=1024)
def _meaning(name: str) -> Meaning:
    listed = _words(name)
    words = frozenset(listed) & KNOWN
    role = next((role for role in Role if words & set(role.value.split())), Role.UNKNOWN)
    spelt = words - {"s"} if listed[:1] == ["s"] else words
    unit = next((unit for unit in UNITS if spelt & set(UNITS[unit].split())), None)
    if role == Role.DELAY and not unit and {"taps", "samples", "bins"} & set(listed[1:]):
        unit = "taps"
    unknown = tuple(word for word in listed if word not in KNOWN)
    return Meaning(_by_unit(role, unit, unknown), unit, words, unknown)


def _by_unit(role: Role, unit: str | None, unknown: tuple[str, ...]) -> Role:
    """The role of a name such as `Viive (ns)` or `S21 (deg)`, of which the unit says most."""
    if role not in (Role.RESPONSE, Role.GROUP, Role.COUNTER, Role.TAP, Role.UNKNOWN):
        return role
    if unit in TIMES:
        return Role.DELAY
    if unit in HERTZ:
        return Role.FREQUENCY
    if unit in ("deg", "rad") and (role == Role.RESPONSE or not unknown):
        return Role.PHASE
    return Role.GAIN if unit in ("db", "power") and role != Role.RESPONSE else role


def _words(name: str) -> list[str]:
    name = unicodedata.normalize("NFKC", name.replace("²", "^2"))
    for phrase, words in PHRASES.items():
        name = re.sub(phrase, f" {words} ", name, flags=re.IGNORECASE)
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).lower()
    return [part for word in re.findall(r"[^\W\d_]+|°", spaced) for part in _split(word) or [word]]


def _split(word: str) -> list[str]:
    """The known words that were run together, as in `pathdelays` or `DELAYNS`."""
    if word in KNOWN:
        return [word]
    for at in range(len(word) - 2, 2, -1):
        if word[:at] in KNOWN and (rest := _split(word[at:])):
            return [word[:at], *rest]
    return []
