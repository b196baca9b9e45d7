"""A time-delay network as the acoustic model: scoring in NumPy, training in PyTorch."""
