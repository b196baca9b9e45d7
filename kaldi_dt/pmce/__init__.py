"""Phone-discriminating MCE (Fu, He and Deng)."""
