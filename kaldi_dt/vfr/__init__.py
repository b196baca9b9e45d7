"""Multi-rate and variable-rate front ends, and the CRF phone recogniser."""
