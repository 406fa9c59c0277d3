"""Optima to any number of digits, and their minimal polynomials. Needs python-flint."""
