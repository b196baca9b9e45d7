# The chain that was best on ru's dev set; see docs/results.md.
#   exp/wide        LDA+MLLT on 13 frames of 24 cepstra, with as many leaves and Gaussians as the baseline
#   exp/wide_pmce   P-MCE on top of that

method_best() {
  local part size
  variant_config data/local/hires.conf --num-mel-bins=36 --num-ceps=24
  for part in train $(held_out); do variant_features make-mfcc --mfcc-config data/local/hires.conf "$part" _hires; done
  size=$("$python" -c 'import json, sys; print("{pdfs} {gaussians}".format(**json.load(sys.stdin)))' < "exp/$1/results.json")
  kaldi-dt train-lda-mllt --cmd "$train_cmd" --splice-opts "--left-context=6 --right-context=6" --dim 60 \
    $size data/train_hires data/lang "exp/$1_ali" exp/wide
  evaluate wide "$1" wide _hires
  kaldi-dt make-denlats --cmd "$train_cmd" --acwt "$acwt" data/train_hires data/lang exp/wide exp/wide_denlats
  kaldi-dt train-pmce --cmd "$train_cmd" --acwt "$acwt" --phone-map "${phone_map:-}" \
    data/train_hires data/lang exp/wide exp/wide_denlats exp/wide_pmce
  evaluate wide_pmce "$1" wide _hires
}
