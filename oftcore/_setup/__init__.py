"""Preparing a machine by trial solves: compiling the kernels ahead, and testing a GPU."""
