# Passed to the stages as --cmd, as in any Kaldi recipe.
export train_cmd=local
export decode_cmd=local
