"""Ticks to results: a symbol's bars, its windows and its alerts. No I/O."""
