"""Statistics, extended Baum-Welch, the iteration loop and the lattice criteria."""
