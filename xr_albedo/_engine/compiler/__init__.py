"""Runs a function that is written for numpy as one pass of machine code, sixteen pixels at a time.

The function is called once, on stand-ins that write down what is done to them. It may use
arithmetic, comparisons, ``np.where`` and the ufuncs in `values`, and Python's own control flow on
whatever is the same for all pixels.
"""

from xr_albedo._engine.compiler.lookup import Table
from xr_albedo._engine.compiler.running import each, run
from xr_albedo._engine.compiler.values import blend, number, sometimes, take

__all__ = ["Table", "blend", "each", "number", "run", "sometimes", "take"]
