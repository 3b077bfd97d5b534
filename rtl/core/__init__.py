"""The detector core and its parts.

The scheduler and the trainer are the same at both widths. The gearbox, the FFTs, the filter and the
banks of taps take the width as a parameter. At N = 32 and Nc = 8 the multipliers go to:

    part                   width 1  width 4  folding
    FFTs                        30        0  ten at a sample per clock, or all twiddles in logic
    filter                      24       96  one or four bins per clock
    RLS                         46       46  a column of U per clock; a unit serves two rows
    RLS's weights                6        6  two weights per clock
    CG                          35       35  two bins per clock, one pass per iteration
    CG's or LMS's weights       12       12  two clocks per bin
    LMS                          2        2  one bin per clock
    carrier loop                 0        0  shifts and adds, selected by tables
"""

from scfde.rtl.core.top import Core, free_running_interval

__all__ = ["Core", "free_running_interval"]
