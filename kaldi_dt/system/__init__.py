"""A trained system: loading it, saving it, and the kinds of model that it may have."""
