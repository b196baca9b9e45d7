# The best chain of the papers' methods on ru's dev set; see docs/results.md. All its models have the baseline's states.
#   exp/SYSTEM_gdt_pmce   P-MCE on the features of guided training
#   exp/SYSTEM_chain      its lattices, with the scores of the semi-continuous HMM added

method_chain() { three_methods "$1" "$1_chain"; }

# three_methods SYSTEM NAME
three_methods() {
  local part scoring=("${scoring[@]}" --max-lmwt 40)  # Two acoustic scores need twice the LM weight.
  is_newer "$1_gdt" "$1_ali" || gdt_recogniser "$1"
  is_newer "$1_schmm" "$1_ali" || kaldi-dt train-schmm --cmd "$train_cmd" data/train data/lang "exp/$1_ali" "exp/$1_schmm"
  kaldi-dt train-pmce --cmd "$train_cmd" --acwt "$acwt" --phone-map "${phone_map:-}" \
    data/train_fbank data/lang "exp/$1_gdt" "exp/$1_gdt_pmce"
  evaluate "$1_gdt_pmce" "$1" "$1_gdt" _fbank
  for part in $(held_out); do
    announce "Rescoring $part with $1_schmm"
    kaldi-dt rescore-lattices --cmd "$decode_cmd" --old-acoustic-scale 1 \
      "data/$part" data/lang_test "exp/$1_schmm" "exp/$1_gdt_pmce/decode_$part" "exp/$2/decode_$part"
    score_part "$2" "$part" data/lang_test "$1"
  done
}

is_newer() { [ "exp/$1/final.mdl" -nt "exp/$2/final.mdl" ]; }
