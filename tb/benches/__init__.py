"""The cocotb benches: scripts of stimuli and expected words, and the test that plays them."""
