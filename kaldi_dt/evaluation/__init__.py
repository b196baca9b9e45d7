"""Error rates, the sweep over LM weights, significance, and the report."""
