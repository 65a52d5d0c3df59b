"""The maths, in integers: the walk, the path and the volatility sums."""
