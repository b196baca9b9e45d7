# The feature-weighting tree; see docs/weighting-tree.md.
#   exp/SYSTEM_wtree   segments classified, and the baseline's lattices rescored, with the whole tree

method_weight-tree() {
  local exp=exp/$1_wtree part tuning=(--tree-weight 0,0.5,0.75,1,1.25,1.5)
  classify_held_out "$1"
  kaldi-dt train-weight-tree --cmd "$train_cmd" --dev-data data/dev --dev-ali exp/mono_ali_dev \
    data/train data/lang "exp/$1_ali" "$exp"
  classify_held_out "$1_wtree" "$1"
  for part in $(held_out); do
    announce "Rescoring $part with $1_wtree"
    kaldi-dt rescore-lattices --cmd "$decode_cmd" --acwt "$acwt" "${scoring[@]}" "${tuning[@]}" \
      "data/$part" data/lang_test "$exp" "exp/$1/decode_$part" "$exp/decode_$part"
    score_part "$1_wtree" "$part" data/lang_test "$1"
    tuning=(--tune-on "$exp/decode_dev")
  done
}
