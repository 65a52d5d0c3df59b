"""Alert rules, the state that each has for a symbol, and the judging that changes it."""
