"""Exact rolling drift and volatility from daily highs and lows.

The names here are the whole public library. Every submodule is private.
"""

from importlib.metadata import version as _version

from streamfit.batch_fit import fit
from streamfit.engine.result import Result
from streamfit.errors import BadTick
from streamfit.model.solve import Solution, solve
from streamfit.rolling import RollingFit

__all__ = ["BadTick", "Result", "RollingFit", "Solution", "fit", "solve"]

__version__ = _version("streamfit")
