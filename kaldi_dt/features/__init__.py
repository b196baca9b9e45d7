"""Feature processing on arrays."""
