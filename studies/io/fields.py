"""The table of the fields that results have, for text tables, notebooks, figures and the report.

A field such as `ber` or `sinr_db` has its 95 % limits in `ber_low` and `ber_high`, or in `sinr_low`
and `sinr_high`. CSV files and data frames have the fields under their own names.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

from scfde.studies.io.documents import text

Row = Mapping[str, Any]
UNKNOWN = "–"


class Form(Enum):
    """How a value is written. A `RATE` is counted, so a zero stands for its upper limit."""

    PLAIN = auto()
    RATE = auto()
    COMPUTED_RATE = auto()
    DB = auto()
    SMALL_DB = auto()
    TENTHS = auto()
    PERCENT = auto()


class ResultField(NamedTuple):
    """One field of a result.

    Attributes:
        heading: its column in a table.
        panel: its name for `scfde plot --y`, if a figure can show it.
        label: the y-axis of that panel. Its braces take the value of the setting `about`.
        needs: the option of `scfde ber` that measures it.
        table: the list of the result that holds it.
    """

    name: str
    heading: str
    form: Form = Form.PLAIN
    panel: str = ""
    label: str = ""
    needs: str = ""
    about: str = ""
    table: str = "records"

    @property
    def log(self) -> bool:
        """Whether a figure has it on a logarithmic axis."""
        return self.form in (Form.RATE, Form.COMPUTED_RATE)

    def limits(self, row: Row) -> tuple[float | None, float | None]:
        """The ends of its 95 % interval."""
        stem = self.name.removesuffix("_db")
        return row.get(f"{stem}_low"), row.get(f"{stem}_high")

    def cell(self, row: Row) -> str:
        """Its value as text.

        >>> FIELDS["ber"].cell({"ber": 0.0, "ber_high": 3e-5}), FIELDS["ber"].cell({"ber": 0.25})
        ('< 3.0e-05', '2.50e-01')
        """
        value, high = row.get(self.name), self.limits(row)[1]
        if self.form == Form.RATE and value == 0:
            return "no errors" if high is None else f"< {high:.1e}"
        if self.form == Form.COMPUTED_RATE and value is not None and value <= 1e-300:
            return "< 1e-300"
        return self._written(value)

    def with_margin(self, row: Row) -> str:
        """Its value, and half of a symmetric interval."""
        high = self.limits(row)[1]
        margin = "" if high is None else f" ± {self._written(high - row[self.name])}"
        return self.cell(row) + margin

    def interval(self, row: Row) -> str:
        """Its interval as text, which may be open at either end."""
        if self.form == Form.RATE and not row[self.name]:
            return ""
        low, high = (self._written(limit, rate_digits=1) for limit in self.limits(row))
        if low == UNKNOWN:
            return high if high == UNKNOWN else f"< {high}"
        return f"> {low}" if high == UNKNOWN else f"{low} to {high}"

    def _written(self, value: Any, rate_digits: int = 2) -> str:
        if self.form == Form.PLAIN or not isinstance(value, int | float):
            return text(value)
        if self.form == Form.PERCENT:
            return f"{100 * value:.3g}"
        if self.form == Form.TENTHS:
            return f"{value:.1f}"
        if self.log:
            return f"{value:.{rate_digits}e}"
        return f"{value:.3f}" if self.form == Form.SMALL_DB else f"{value:.2f}"


_COUNTED = "--test above 0"
# In the order of a figure's panels.
_DRAWN = (
    ResultField("ber", "BER", Form.RATE, "ber", "bit error rate", _COUNTED),
    ResultField("sinr_db", "SINR dB", Form.DB, "sinr", "output SINR (dB)", _COUNTED),
    ResultField(
        "coded_ber", "coded BER", Form.RATE, "coded-ber", "bit error rate after decoding", "--code"
    ),
    ResultField("per", "PER", Form.RATE, "per", "packet error rate", "--packet-bits"),
    ResultField(
        "goodput_mbit_s", "goodput Mbit/s", Form.TENTHS, "goodput", "goodput (Mbit/s)", "--packets"
    ),
    ResultField(
        "gain_db",
        "gain dB",
        Form.SMALL_DB,
        panel="gain",
        label="SINR gain over {} (dB)",
        needs="--baseline",
        about="baseline",
    ),
    ResultField(
        "outage",
        "outage %",
        Form.PERCENT,
        panel="outage",
        label="share of channels below {} dB",
        needs="--outage-sinr",
        about="outage_sinr",
    ),
    ResultField(
        "snr_db",
        "SNR dB",
        Form.DB,
        panel="required-snr",
        label="Eb/N0 for a BER of {} (dB)",
        needs="--target-ber, and SNRs on both sides of it",
        about="target_ber",
        table="required_snr",
    ),
    ResultField(
        "share",
        "share",
        panel="distribution",
        label="cumulative share of channels",
        needs="--per-channel",
        table="channels",
    ),
)
_WRITTEN = (
    ResultField("snr_db", "SNR dB"),
    ResultField("ebn0_db", "Eb/N0 dB", Form.DB),
    ResultField("loss_db", "loss dB", Form.SMALL_DB),
    ResultField("realizations", "draws"),
    ResultField("stopped", "stopped by"),
    ResultField("semi_ber", "semi-analytic BER", Form.COMPUTED_RATE),
    ResultField("semi_sinr_db", "its SINR dB", Form.DB),
    ResultField("packets_lost", "lost"),
    ResultField("packets_missed", "of them missed"),
    ResultField("duty", "duty %", Form.PERCENT),
    ResultField("coded_bits", "decoded bits"),
    ResultField("coded_errors", "errors"),
    ResultField("ber_low", "BER from", Form.COMPUTED_RATE),
    ResultField("ber_high", "BER to", Form.COMPUTED_RATE),
    ResultField("ber_float", "BER float", Form.RATE),
    ResultField("ber_fixed", "BER fixed", Form.RATE),
    ResultField("ber_rtl", "BER RTL", Form.RATE),
    ResultField("symbols_per_clock", "width"),
    ResultField("front_end", "front end"),
    ResultField("fmax_mhz", "fmax MHz"),
    ResultField("mbit_per_s", "Mbit/s"),
    ResultField("luts", "LUTs"),
    ResultField("flip_flops", "flip-flops"),
    ResultField("block_rams", "block RAMs"),
)
PANELS = {each.panel: each for each in _DRAWN}
FIELDS = {each.name: each for each in (*_DRAWN, *_WRITTEN)}


def result_field(name: str) -> ResultField:
    """The field of that name. One that the table lacks is headed by its name in words."""
    words = name.replace("_db", " dB").replace("_percent", " %").replace("_", " ")
    return FIELDS.get(name) or ResultField(name, words)
