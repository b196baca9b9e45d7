#!/usr/bin/env bash
# Phone recognition on TIMIT as in the papers: 3,696 training sentences, 48 phones scored as 39.
# We have no TIMIT licence: this recipe is tested on a made-up tree and has no measured result.
stage=0
corpus=        # The folder with TRAIN/ and TEST/, in either letter case.
methods=pmce   # all, best, or some of: pmce mmi bmmi mpe mce weight-tree tpc gdt vfr
path_options=corpus; . "$(dirname "$0")/../../common/parse_options.sh"

set -euo pipefail
cd "$(dirname "$0")"
[ "$stage" -gt 0 ] || [ -d "$corpus" ] || { echo "$0: give --corpus with the TIMIT folder (LDC93S1)." >&2; exit 2; }
. ../../common/steps.sh; check_methods
. ./path.sh; . ./cmd.sh
acwt=0.2 silence=sil phone_map=conf/phones.48-39.map; scoring=(--phone-map $phone_map)

if [ "$stage" -le 0 ]; then
  announce "Preparing the data"
  "$python" local/prepare_data.py "$corpus"
  kaldi-dt prepare-lang --position-dependent-phones false --sil-prob 0.0 --num-sil-states 3 \
    data/local/dict sil data/local/lang data/lang
  kaldi-dt format-lm data/lang data/train/text data/lang_test
  rm -rf exp
fi
if [ "$stage" -le 1 ]; then make_features train dev test; fi
if [ "$stage" -le 2 ]; then baseline mono train-mono data/train data/lang; fi
if [ "$stage" -le 3 ]; then baseline tri1 train-deltas 2500 15000 data/train data/lang exp/mono_ali; fi
if [ "$stage" -le 4 ]; then run_methods tri1; fi
write_results
