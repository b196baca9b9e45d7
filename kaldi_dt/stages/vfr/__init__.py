"""Stages of the multi-rate and variable-rate front ends, and of the CRF recogniser."""
