"""Adaptive SC-FDE detectors for multiuser DS-UWB, from golden model to verified FPGA core."""

__version__ = "0.1.0"

__all__ = ["__version__"]
