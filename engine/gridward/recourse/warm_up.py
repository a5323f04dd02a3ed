"""Compile the kernels of the power flow and of the nonlinear solver ahead of timed work."""

from gridward import powerflow
from gridward.nlp.interior_point import warm_up as interior_point


def compile_kernels() -> None:
    powerflow.compile_kernels()
    interior_point.compile_kernels()
