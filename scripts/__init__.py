"""The `scfde` command: parsing, printing, plots and reports."""
