"""What users bring: audio, tables that people type, and lhotse's manifests."""
