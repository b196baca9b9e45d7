"""Utterances in batches, and passes over them. Threads, clusters and memory are dealt with here."""
