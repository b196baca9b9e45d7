# Semi-continuous HMMs; see docs/polynomial-tree.md. Both use the baseline's states and graph.
#   exp/SYSTEM_schmm      a full-covariance Gaussian for each class
#   exp/SYSTEM_tpc        the tree of polynomial classifiers, with its threshold chosen on dev

# tree_on_dev SYSTEM NAME [OPTION...]: exp/SYSTEM_NAME, on the first pass of exp/SYSTEM_schmm and compared with it.
tree_on_dev() {
  kaldi-dt train-tpc --cmd "$train_cmd" --schmm-dir "exp/$1_schmm" --dev-data data/dev --dev-graph "exp/$1/graph" \
    --dev-acwt "$acwt" "${scoring[@]}" "${@:3}" data/train data/lang "exp/$1_ali" "exp/$1_$2"
  evaluate "$1_$2" "$1_schmm" "$1"
}

method_tpc() {
  kaldi-dt train-schmm --cmd "$train_cmd" data/train data/lang "exp/$1_ali" "exp/$1_schmm"
  evaluate "$1_schmm" "$1"
  tree_on_dev "$1" tpc
}
