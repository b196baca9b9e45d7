"""Reading directories whole, for check and report."""
