"""Stages of discriminative training, and the denominator lattices that they use."""
