"""Back ends: a `ConicProgram` goes in, (x, y, status) comes out. Knows no physics."""
