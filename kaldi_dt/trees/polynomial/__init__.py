"""Semi-continuous HMMs over Gaussians or a tree of polynomial classifiers, after Kaltenmeier and Franke."""
