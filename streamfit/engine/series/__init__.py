"""One symbol: its stored bars and splits, and the windows and flaws that follow from them."""
