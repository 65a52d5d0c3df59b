"""Reading bars from data frames, with the same rules and most of the same code as for files."""
