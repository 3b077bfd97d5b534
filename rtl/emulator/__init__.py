"""The link emulator in gateware: data, spreading, channel, noise, converter and counters.

It shares only the sizes and the tables with its bit-true model, `scfde.fixedpoint.emulator`.
"""
