"""Formal proofs of the generated Verilog against specifications in specs/, with SymbiYosys."""

from scfde.tb.formal.proofs import PROOFS, prove_all
from scfde.tb.formal.sby import Verdict

__all__ = ["PROOFS", "Verdict", "prove_all"]
