"""One module for each subcommand of `scfde`, which it exposes as `command`."""
