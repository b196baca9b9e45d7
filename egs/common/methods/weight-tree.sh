# The feature-weighting tree; see docs/weighting-tree.md.
#   exp/SYSTEM_wtree   classification of segments, and the baseline's lattices rescored, both with the whole tree

method_weight-tree() {
  local exp=exp/$1_wtree parts=(dev) part dirs tuning=(--tree-weight 0,0.5,0.75,1,1.25,1.5) more=()
  local counting=(--cmd "$decode_cmd" --ignore-phones "$silence" --phone-map "${phone_map:-}")
  [ ! -d data/test ] || parts+=(test)
  for part in "${parts[@]}"; do
    kaldi-dt align --cmd "$train_cmd" "data/$part" data/lang "exp/$1" "exp/$1_ali_$part"
  done
  kaldi-dt train-weight-tree --cmd "$train_cmd" --dev-data data/dev --dev-ali "exp/$1_ali_dev" \
    data/train data/lang "exp/$1_ali" "$exp"

  for part in "${parts[@]}"; do
    announce "Classifying and rescoring $part with $1_wtree"
    dirs=("data/$part" data/lang "exp/$1_ali_$part")
    kaldi-dt classify "${counting[@]}" "${dirs[@]}" "exp/$1" "exp/$1/classify_$part"
    kaldi-dt classify "${counting[@]}" --baseline "exp/$1/classify_$part" "${dirs[@]}" "$exp" "$exp/classify_$part"
    kaldi-dt rescore-lattices --cmd "$decode_cmd" --acwt "$acwt" "${scoring[@]}" "${tuning[@]}" \
      "data/$part" data/lang_test "$exp" "exp/$1/decode_$part" "$exp/decode_$part"
    kaldi-dt score "${scoring[@]}" ${more[@]+"${more[@]}"} --baseline "exp/$1/decode_$part" \
      "data/$part" data/lang_test "$exp/decode_$part"
    tuning=(--tune-on "$exp/decode_dev") more=(--tune-on "$exp/decode_dev")
  done
}
