# Three of the papers' methods in a row. All its models have the baseline's states.
#   exp/SYSTEM_chain   the lattices of guided training, with the scores of the semi-continuous HMM after P-MCE added

method_chain() { three_methods "$1" "$1_chain"; }

# three_methods SYSTEM NAME
three_methods() {
  local part scoring=("${scoring[@]}" --max-lmwt 40)  # Two acoustic scores need twice the LM weight.
  is_newer "$1_gdt" "$1_ali" || gdt_recogniser "$1"
  if ! is_newer "$1_schmm_pmce" "$1_ali"; then
    train_and_align "$1_schmm" train-schmm data/train data/lang "exp/$1_ali"
    pmce_from "$1_schmm_ali" "$1_schmm_pmce" "$1"
  fi
  for part in $(held_out); do
    announce "Rescoring $part with $1_schmm_pmce"
    kaldi-dt rescore-lattices --cmd "$decode_cmd" --old-acoustic-scale 1 \
      "data/$part" data/lang_test "exp/$1_schmm_pmce" "exp/$1_gdt/decode_$part" "exp/$2/decode_$part"
    score_part "$2" "$part" data/lang_test "$1"
  done
}
