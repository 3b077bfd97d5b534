"""The hardware, as Amaranth components."""
