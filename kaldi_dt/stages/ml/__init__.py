"""Stages of maximum-likelihood training and alignment."""
