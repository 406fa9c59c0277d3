"""Witnesses, mixtures and the bounds they prove. Imports no solver."""
