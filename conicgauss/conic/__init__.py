"""Conic programs: cones, assembly and export. Knows no physics."""
