"""One file for each theorem: its statement, its program, its bounds and its KKT conditions."""
