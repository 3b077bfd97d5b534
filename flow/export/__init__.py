"""The core as Verilog with AXI ports, and the folder that takes it into another design."""

from scfde.flow.export.design import DEFAULT_TOP, axi_design
from scfde.flow.export.folder import export, export_board
from scfde.flow.export.forecast import Forecast

__all__ = ["DEFAULT_TOP", "Forecast", "axi_design", "export", "export_board"]
