"""Partitions of modes and families of them."""
