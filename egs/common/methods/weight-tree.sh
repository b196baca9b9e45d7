# The feature-weighting tree; see docs/weighting-tree.md.
#   exp/SYSTEM_wtree   segments classified, and the baseline's lattices rescored, with the whole tree

method_weight-tree() {
  local denlats=
  [ ! "exp/$1_denlats/lat.1.gz" -nt "exp/$1/final.mdl" ] || denlats=exp/$1_denlats
  classify_held_out "$1"
  weighting_tree "$1" "$1_wtree" --acwt "$acwt" --denlats "$denlats"
  ! wants_paper_rows || weighting_tree "$1" "$1_wtree_paper" --preset paper
}

# weighting_tree SYSTEM NAME [OPTION...]
weighting_tree() {
  local part tuning=(--tree-weight 0,0.5,1,1.5,2 --ignore-words "$(unscored_words)" --phone-map "${phone_map:-}")
  train train-weight-tree "${@:3}" data/train data/lang "exp/$1_ali" "exp/$2"
  classify_held_out "$2" "$1"
  for part in $(held_out); do
    announce "Rescoring $part with $2"
    kaldi-dt rescore-lattices --cmd "$decode_cmd" ${max_memory:+--max-memory "$max_memory"} --acwt "$acwt" \
      "${tuning[@]}" "data/$part" data/lang_test "exp/$2" "exp/$1/decode_$part" "exp/$2/decode_$part"
    score_part "$2" "$part" data/lang_test "$1"
    tuning=(--tune-on "exp/$2/decode_dev")
  done
}

# The value of --ignore-words in $scoring.
unscored_words() {
  local at
  for at in "${!scoring[@]}"; do [ "${scoring[at]}" != --ignore-words ] || echo "${scoring[at + 1]}"; done
}
