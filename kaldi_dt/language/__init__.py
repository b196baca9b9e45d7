"""N-gram language models on arrays: estimating, mixing, pruning, and rescoring lattices with them."""
