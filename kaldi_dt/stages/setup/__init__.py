"""Stages that ready an installation."""
