"""A small pipeline builder for fixed-point arithmetic.

A `Word` knows its binary point, its bounds and the clock at which it appears. An operation delays
its operands until they meet, gives the result just the bits that its bounds need, and registers it.
Latencies and widths so follow from the formats:

    y = per_part(cast, p, complex_dot(p, v, w), formats["estimate"], valid, "estimate")

A cast takes its signal's name, and `Pipeline.carrying` says which bins it sees unless that is each
in turn. That is how a replay finds the first wrong cast.
"""
