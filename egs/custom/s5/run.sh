#!/usr/bin/env bash
# Word recognition on your own data; a tenth of it is held out as dev. See docs/recipes.md.
stage=0
corpus=        # A folder, table or data dir that import-corpus reads; or else give
recordings=    #   lhotse recordings, or cuts,
supervisions=  #   and with recordings their supervisions.
lexicon=       # A Kaldi, CMUdict or Montreal Forced Aligner lexicon. Default: each word's letters.
lm=            # An ARPA file, or text. Default: a bigram of the training text.
max_ngrams=500000  # A larger LM is pruned to this for the graph, and rescores the lattices.
no_pipes=true  # With false, the commands in a wav.scp or manifest are run.
methods=pmce   # all, best, or some of: pmce mmi bmmi mpe mce nnet weight-tree tpc gdt vfr chain
path_options="corpus recordings supervisions lexicon lm"; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
[ "$stage" -gt 0 ] || [ -n "$corpus$recordings" ] || usage_error "give --corpus or --recordings. See --help."
[ -z "$corpus" ] || [ -z "$recordings" ] || usage_error "give --corpus or --recordings, not both."
. ../../common/steps.sh; check_methods
extras=${recordings:+lhotse}; . ./path.sh; . ./cmd.sh
acwt=0.1 silence=SIL scoring=(--ignore-words '!SIL')
start_run corpus recordings supervisions lexicon lm ${lm:+max_ngrams}

if at_stage 0; then
  if [ -n "$recordings" ]; then
    corpus=data/local/lhotse
    kaldi-dt import-lhotse --no-pipes "$no_pipes" --features false "$recordings" ${supervisions:+"$supervisions"} "$corpus"
  fi
  kaldi-dt import-corpus --no-pipes "$no_pipes" --lexicon "$lexicon" --lm "$lm" \
    --dict-dir data/local/dict "$corpus" data/all
  prepare_data data/{train,dev} -- "$min_success"
  kaldi-dt prepare-lang data/local/dict '<UNK>' data/local/lang data/lang
  rm -f $pruned_lm
  if [ -z "$lm" ]; then
    format_training_text
  elif [ -f data/all/lm.arpa ]; then
    size=$(awk -F= '/^ngram / {sum += $2} /-grams:/ {exit} END {printf "%d", sum}' data/all/lm.arpa)
    [ "$size" -le "$max_ngrams" ] || kaldi-dt train-lm --max-ngrams "$max_ngrams" data/all/lm.arpa $pruned_lm
    format_lms data/all/lm.arpa
  elif [ "$(wc -w < data/all/lm.txt)" -le "$max_ngrams" ]; then
    kaldi-dt format-lm --utterance-ids false data/lang data/all/lm.txt data/lang_test
  else
    kaldi-dt train-lm --vocabulary data/lang/words.txt --overwrite true data/all/lm.txt data/local/whole.arpa.gz
    kaldi-dt train-lm --vocabulary data/lang/words.txt --max-ngrams "$max_ngrams" data/all/lm.txt $pruned_lm
    format_lms data/local/whole.arpa.gz
  fi
fi
if at_stage 1; then make_features train dev; fi
read -r leaves gaussians < <(local/model_size.sh data/train)
if at_stage 2; then baseline mono train-mono --totgauss $((gaussians < 1000 ? gaussians : 1000)) data/train data/lang; fi
if at_stage 3; then baseline tri1 train-deltas "$leaves" "$gaussians" data/train data/lang exp/mono_ali; fi
if at_stage 4; then run_methods tri1; fi
write_results
