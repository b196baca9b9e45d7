"""What drives training: `fit` with a trainer for each kind of model, and the schedule of maximum likelihood."""
