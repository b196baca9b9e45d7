"""Stages that prepare features, lang dirs and language models, and that exchange data with lhotse."""
