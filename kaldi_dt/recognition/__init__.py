"""Decoding, aligning and adapting with a system."""
