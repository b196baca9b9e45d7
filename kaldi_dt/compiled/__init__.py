"""What kernels are made with, and kept in."""
