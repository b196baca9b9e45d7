"""Guided discriminative training of a feature transform."""
