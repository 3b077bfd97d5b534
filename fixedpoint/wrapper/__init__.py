"""Bit-true models of what the bus wrapper adds to the core: the input gain and the meters."""
