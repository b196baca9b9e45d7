# Semi-continuous HMMs; see docs/polynomial-tree.md. Both use the baseline's states and graph.
#   exp/SYSTEM_schmm      a full-covariance Gaussian for each class
#   exp/SYSTEM_tpc        the tree of polynomial classifiers, with its threshold chosen on dev

method_tpc() {
  kaldi-dt train-schmm --cmd "$train_cmd" data/train data/lang "exp/$1_ali" "exp/$1_schmm"
  evaluate "$1_schmm" "$1"
  kaldi-dt train-tpc --cmd "$train_cmd" --schmm-dir "exp/$1_schmm" --dev-data data/dev --dev-graph "exp/$1/graph" \
    --dev-acwt "$acwt" "${scoring[@]}" data/train data/lang "exp/$1_ali" "exp/$1_tpc"
  evaluate "$1_tpc" "$1_schmm" "$1"
}
