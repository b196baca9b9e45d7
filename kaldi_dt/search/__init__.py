"""Graph building and beam search."""
