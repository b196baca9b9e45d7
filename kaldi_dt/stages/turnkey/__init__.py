"""Stages that call other stages, as a user would."""
