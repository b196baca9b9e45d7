# The feature-weighting tree; see docs/weighting-tree.md.
#   exp/SYSTEM_wtree   segments classified, and the baseline's lattices rescored, with the whole tree

method_weight-tree() {
  local denlats= part tuning=(--tree-weight 0,0.5,1,1.5,2 --ignore-words "$(unscored_words)" --phone-map "${phone_map:-}")
  [ ! "exp/$1_denlats/lat.1.gz" -nt "exp/$1/final.mdl" ] || denlats=exp/$1_denlats
  classify_held_out "$1"
  train train-weight-tree --acwt "$acwt" --denlats "$denlats" data/train data/lang "exp/$1_ali" "exp/$1_wtree"
  classify_held_out "$1_wtree" "$1"
  for part in $(held_out); do
    announce "Rescoring $part with $1_wtree"
    kaldi-dt rescore-lattices --cmd "$decode_cmd" ${max_memory:+--max-memory "$max_memory"} --acwt "$acwt" \
      "${tuning[@]}" "data/$part" data/lang_test "exp/$1_wtree" "exp/$1/decode_$part" "exp/$1_wtree/decode_$part"
    score_part "$1_wtree" "$part" data/lang_test "$1"
    tuning=(--tune-on "exp/$1_wtree/decode_dev")
  done
}

# The value of --ignore-words in $scoring.
unscored_words() {
  local at
  for at in "${!scoring[@]}"; do [ "${scoring[at]}" != --ignore-words ] || echo "${scoring[at + 1]}"; done
}
