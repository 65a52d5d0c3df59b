"""The maths, in integers and with no I/O. Start at walk.py, which is the paper's algorithm.

A `Scale` puts prices on a grid of integers, and `Prices` holds a symbol's bars on that grid. Each
`Window` over them keeps a `Walk`, a `Path`, the volatility `Sums` and a `Rank` up to date. One
`Forecast` serves all the windows. docs/internals/maths.md has the formulas.
"""
