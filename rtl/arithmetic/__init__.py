"""Pipelined fixed-point arithmetic: operands are aligned in time, and words grow until a cast."""
