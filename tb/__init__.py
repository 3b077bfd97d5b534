"""Everything that runs RTL: tools, builds, benches, synthesis, export and the board link."""
