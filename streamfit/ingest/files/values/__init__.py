"""Reading the text of cells as dates, numbers and symbols."""
