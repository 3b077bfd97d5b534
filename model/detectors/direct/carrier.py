"""The carrier loop of the DA detectors: second order, and updated only by due blocks.

Block i is multiplied by exp(−iφ), and φ grows by ω after every block. A due block, frozen or not,
measures ε = mean(b·Im s), where s is its complex output and b its pilots or decisions. With QPSK
that is Im(conj(b)·s), per bit. At the next due block, d blocks later, φ += 2^−g·ε and
ω += 2^−(2g+2)·ε/d.
"""

import numpy as np

from scfde.model.arrays import Real
from scfde.model.detectors.filter import FREQUENCY, PHASE
from scfde.model.errors import warn
from scfde.model.jit import no_alloc_kernel
from scfde.model.jit.lanes import inner, load, sum_lanes
from scfde.model.settings import Settings

# The state: the pending steps of φ and ω in radians, and the count of due blocks.
PHASE_STEP, FREQUENCY_STEP, MEASURED = range(3)
# The gear g rises at these counts of due blocks while they train. Data has `DATA_GEAR`.
GEAR_CHANGES = (8, 16, 32)
DATA_GEAR = 1
# The loop locks if the carrier turns by no more cycles than this between two due pilot blocks.
# LMS has a small output at first, and so has its ε.
LOCK_CYCLES, LMS_LOCK_CYCLES = 0.1, 0.05
# A preamble shows the offset if the carrier turns by no more cycles than this during all of it.
PREAMBLE_CYCLES = 0.4


def check_offset(settings: Settings) -> None:
    """Warn if the settings have the loop, and an offset that it may never lock to."""
    if not settings.carrier_loop:
        return
    if settings.algorithm.has_preamble:
        cycles, blocks = PREAMBLE_CYCLES, settings.preamble_frames
        span, cure = "in the preamble", "a shorter preamble"
    else:
        cycles = LMS_LOCK_CYCLES if settings.algorithm.rule == "lms" else LOCK_CYCLES
        blocks = settings.intervals[1]
        span, cure = "between two pilot blocks that adapt", "a shorter --train-interval"
    limit = cycles * settings.block_rate / blocks
    if abs(settings.offset_hz) > limit:
        warn(
            f"the carrier's offset is past the {limit / 1000:.4g} kHz that the carrier loop of "
            f"{settings.algorithm} locks to, which is {cycles:g} cycles {span}; use shorter blocks "
            f"or {cure}"
        )


def start() -> Real:
    """The state after a restart."""
    return np.zeros(MEASURED + 1)


@no_alloc_kernel
def steer(loop: Real, oscillator: Real) -> None:
    """Apply the pending steps to the filter's φ and ω, ahead of a due block."""
    oscillator[PHASE] += loop[PHASE_STEP]
    oscillator[FREQUENCY] += loop[FREQUENCY_STEP]


@no_alloc_kernel
def quadrature(wanted: Real, output: Real) -> float:
    """Σ Im(conj(b)·s), by Parseval's theorem from the spectra of b and s."""
    total = 0.0
    for g in range(len(wanted)):
        total += sum_lanes(inner(load(wanted, g) * 1j, load(output, g)))
    return total


@no_alloc_kernel
def measure(loop: Real, error: float, trains: bool, interval: int) -> None:
    """Take the ε of a due block, which the next one follows after `interval` blocks."""
    shift = gear(trains, int(loop[MEASURED]))
    loop[PHASE_STEP] = error / (1 << shift)
    loop[FREQUENCY_STEP] = error / (4 << 2 * shift) / interval
    loop[MEASURED] += 1


@no_alloc_kernel
def gear(trains: bool, measured: int) -> int:
    """g, after so many earlier due blocks."""
    shift = 0
    for count in GEAR_CHANGES:
        shift += measured >= count
    return shift if trains else DATA_GEAR
