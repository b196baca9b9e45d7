"""Transition model, context tree, Gaussian mixtures and the Scorer protocol."""
