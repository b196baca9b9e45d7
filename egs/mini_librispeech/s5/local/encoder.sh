# on_encoder SYSTEM: from its alignments, Gaussians and then a network on the features of $encoder.
on_encoder() {
  local scale name=$1_encoder data=(data/train_encoder data/lang)
  transformed_features make-encoder-feats _encoder --encoder "$encoder"
  announce "Training $name"
  train train-lda-mllt --dim 64 2500 15000 "${data[@]}" "exp/$1_ali" "exp/$name"
  # A stage scales only its default --acwt to these sharper Gaussians, and the recipe gives its own.
  scale=$("$python" -c 'import json, sys; print(json.load(sys.stdin)["likelihood_scale"])' < "exp/$name/system.json")
  decode_acwt=$(awk "BEGIN {print $scale * $decode_acwt}") evaluate "$name" "$1" "$name" _encoder
  train align "${data[@]}" "exp/$name" "exp/${name}_ali"
  announce "Training ${name}_nnet"
  train train-nnet "${data[@]}" "exp/${name}_ali" "exp/${name}_nnet"
  evaluate "${name}_nnet" "$name" "$name" _encoder
}
