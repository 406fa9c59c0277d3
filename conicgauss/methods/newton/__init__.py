"""An interior-point method on the witness alone, with K eliminated by Theorem 3."""
