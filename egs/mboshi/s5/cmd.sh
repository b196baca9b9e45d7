# Passed to the stages as --cmd, as in any Kaldi recipe.
export train_cmd=run.pl
export decode_cmd=run.pl
