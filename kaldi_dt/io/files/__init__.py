"""Keeping users' files apart from ours."""
