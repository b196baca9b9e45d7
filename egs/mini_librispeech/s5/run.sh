#!/usr/bin/env bash
# Word recognition on five hours of LibriSpeech: from audio through speaker adaptation to discriminative training.
stage=0
corpus=            # The LibriSpeech folder, with train-clean-5 and dev-clean-2. Default: download them (460 MB).
dict=              # A Kaldi dict dir, or a lexicon. Default: download LibriSpeech's lexicon.
lm=                # An ARPA file. Default: download LibriSpeech's smallest trigram.
split=             # A folder with train, dev and test: lists of utterances, or data dirs. Default: halve dev-clean-2.
max_words=50000    # An LM with more words than this, or with more longer n-grams than this, is pruned
max_ngrams=500000  #   for the graph, which then fits in 2 GB. The whole LM rescores the lattices.
note=              # A sentence that stage 0 keeps for RESULTS, such as where the inputs are from.
methods=pmce       # all, best, or some of: pmce mmi bmmi mpe mce nnet weight-tree tpc gdt vfr
encoder=           # A pretrained encoder to train on as well, such as openai/whisper-base.
openslr=https://www.openslr.org/resources  # Or a mirror.
path_options="corpus dict lm split"; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
. ../../common/steps.sh; all_methods=$adaptable_methods; check_methods
. local/pronunciations.sh; . local/encoder.sh
extras=${encoder:+encoder}; . ./path.sh; . ./cmd.sh
acwt=0.1 silence=SIL,SPN decode_acwt=0.083333 max_memory=1500 scoring=(--min-lmwt 7 --ignore-words '!SIL,<UNK>')
if [ "$stage" -le 0 ]; then
  [ -n "$corpus" ] || corpus=$("$python" local/download.py "$openslr" train-clean-5.tar.gz dev-clean-2.tar.gz)
  [ -n "$dict" ] || dict=$("$python" local/download.py "$openslr" librispeech-lexicon.txt)
  [ -n "$lm" ] || lm=$("$python" local/download.py "$openslr" 3-gram.pruned.3e-7.arpa.gz)
fi
start_run corpus dict lm split max_words max_ngrams

if at_stage 0; then
  rm -f $pruned_lm
  prepare_data data/{train,train_short,dev,test} -- "$corpus" "$dict" "$lm" --split "$split" \
    --max-words "$max_words" --max-ngrams "$max_ngrams" --note "$note"
  kaldi-dt prepare-lang data/local/dict '<UNK>' data/local/lang data/lang
  format_lms "$lm"
fi
if at_stage 1; then make_features train train_short dev test; fi
if at_stage 2; then train_and_align mono train-mono --boost-silence 1.25 data/train_short data/lang; fi
if at_stage 3; then train_and_align tri1 train-deltas --boost-silence 1.25 2000 10000 data/train data/lang exp/mono_ali; fi
if at_stage 4; then
  train_and_align tri2 train-lda-mllt --splice-opts "--left-context=3 --right-context=3" 2500 15000 \
    data/train data/lang exp/tri1_ali
fi
if at_stage 5; then
  kaldi-dt prepare-lang data/local/dict '<UNK>' data/lang_test  # An earlier run may have left its probabilities.
  baseline tri3 train-sat 2500 15000 data/train data/lang exp/tri2_ali
  try_pronunciation_probabilities tri3
fi
if at_stage 6; then run_methods tri3; fi
if [ -n "$encoder" ] && at_stage 7; then on_encoder tri3; fi
write_results pronunciation_verdict tri3
