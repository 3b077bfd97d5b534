"""The gateware of a board: serial link, registers, the emulator around the core, and tops."""
