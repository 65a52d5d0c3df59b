"""Exact rolling drift and volatility from daily highs and lows."""
