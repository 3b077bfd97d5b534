"""Direct adaptation: its trainer, its carrier loop, and one file for each update rule."""
