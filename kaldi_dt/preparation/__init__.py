"""Data preparation: from recordings and manifests to data dirs and features."""
