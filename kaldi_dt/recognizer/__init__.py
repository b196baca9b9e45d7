"""A model in memory, which transcribes and aligns audio."""
