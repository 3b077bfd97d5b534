"""A bench for each block of the core, against that block's function in the bit-true model."""

from collections.abc import Callable

from scfde.fixedpoint.formats import Formats
from scfde.model.settings import Settings
from scfde.tb.benches.blocks import arithmetic, datapath, rules
from scfde.tb.benches.blocks.rig import BlockBench

__all__ = ["BLOCKS", "BlockBench"]

BLOCKS: dict[str, Callable[[Settings, Formats], BlockBench]] = {
    "gearbox": datapath.gearbox,
    "fft": datapath.chip_ffts,
    "filter": datapath.bin_filter,
    "inverse-fft": datapath.inverse_fft,
    "equalizer": datapath.equalizer,
    "casts": arithmetic.casts,
    "divider": arithmetic.divider,
    "rule": rules.rule,
}
