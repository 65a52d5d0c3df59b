"""Making daily bars of a table's rows, and checking that they are plausible."""
