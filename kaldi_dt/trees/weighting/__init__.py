"""The feature-weighting tree of Wang, Zheng and Wu. Equation numbers are their paper's."""
