"""The rtl engine: the core under Verilator, driven from a C++ loop."""

from scfde.tb.harness.detector import Counters, RtlDetector

__all__ = ["Counters", "RtlDetector"]
