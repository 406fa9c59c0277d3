"""Ways to find evidence: generation, Newton's method, fits, the noise split, links, templates."""
