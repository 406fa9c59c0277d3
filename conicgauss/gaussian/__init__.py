"""Covariance matrices, their conventions and symplectic algebra."""
