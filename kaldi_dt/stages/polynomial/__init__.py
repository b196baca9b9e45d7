"""Stages of the semi-continuous HMM and its polynomial classifier tree."""
