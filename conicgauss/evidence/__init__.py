"""Witnesses, mixtures and states as data: their space, repair, rounding and saved form."""
