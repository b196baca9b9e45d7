"""Stages that look at directories and write no model."""
