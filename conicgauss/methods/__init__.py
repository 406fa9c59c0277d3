"""Ways to find evidence: partition generation, Newton's method, the fits and the back ends."""
