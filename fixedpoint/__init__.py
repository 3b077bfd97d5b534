"""Number formats and the bit-true model of the hardware, in integers only."""
