"""Stages that recognise, classify and score."""
