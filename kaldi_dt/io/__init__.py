"""Kaldi's bytes and directories. The only package that knows formats and file names."""
