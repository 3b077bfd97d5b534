"""The link emulator in gateware: data, spreading, channel, noise, converter and counters."""
