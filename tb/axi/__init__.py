"""The cocotb bench of the exported Verilog, through the bus models of cocotbext-axi."""
