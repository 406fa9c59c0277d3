"""Rows of numbers and text, for pandas, a spreadsheet, a manuscript or a notebook."""
