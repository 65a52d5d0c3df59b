"""Finding which of a table's columns holds the date, the symbol and each price."""
