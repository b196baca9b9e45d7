# try_pronunciation_probabilities SYSTEM: learn them from its alignments, and decode dev with them.
# If that saves errors, data/lang_test and the system's graph get them. Training goes on without.
try_pronunciation_probabilities() {
  local trial=exp/$1/prons_dev before after
  announce "Pronunciation probabilities"
  kaldi-dt learn-prons data/train data/lang "exp/$1_ali" data/local/dict data/local/dict_prons
  kaldi-dt prepare-lang data/local/dict_prons '<UNK>' data/lang_prons
  cp data/lang_test/G.fst data/lang_prons
  kaldi-dt mkgraph data/lang_prons "exp/$1" "exp/$1/graph_prons"
  kaldi-dt decode --cmd "$decode_cmd" --max-memory "$max_memory" --acwt "$decode_acwt" --skip-scoring true \
    --transform-dir "exp/$1/decode_dev" "exp/$1/graph_prons" data/dev "$trial"
  kaldi-dt score "${scoring[@]}" --baseline "exp/$1/decode_dev" data/dev data/lang_prons "$trial"
  before=$(errors_in "exp/$1/decode_dev") after=$(errors_in "$trial")
  if [ "$after" -lt "$before" ]; then
    echo "Pronunciation probabilities are used: they lower $1's dev errors from $before to $after." | tee "$trial/verdict"
    kaldi-dt prepare-lang data/local/dict_prons '<UNK>' data/lang_test
    evaluate "$1"
  else
    echo "Pronunciation probabilities are not used: $1 has $after dev errors with them and $before without." | tee "$trial/verdict"
  fi
}

pronunciation_verdict() { [ ! -f "exp/$1/prons_dev/verdict" ] || { echo; cat "exp/$1/prons_dev/verdict"; }; }
