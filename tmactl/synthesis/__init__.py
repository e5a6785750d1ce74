"""Optimizers and quantizers: from a bench description to switch tables, with no I/O."""
