"""Sending a fixed set of ticks to a daemon, and learning whether it stored them.

`publish`, `fix` and `demo` send this way. A live feed never ends, and has `streamfit.feed`.
"""
