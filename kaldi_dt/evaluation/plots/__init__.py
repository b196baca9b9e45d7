"""Pictures of results, for the report and the manual. Each function returns a matplotlib Figure."""
