"""Times, calendars and trading days: which day a tick belongs to, and when a market is open."""
