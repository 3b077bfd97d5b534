"""Evidence about the RTL and its benches: lint, coverage and mutation."""
