"""The stages from a preamble to its taps, which `trainers/golay.py` runs one after the other.

    preamble ► estimator ► spectrum ► orthogonaliser ► tap maker ► banks of taps
                              └──────── H ───────────────┘

`fixedpoint/trainers/golay.py` has their arithmetic. Only the estimator's sums run at the width of
the core. The orthogonaliser takes one code's Nc frequencies per clock, and the others one word.
"""
