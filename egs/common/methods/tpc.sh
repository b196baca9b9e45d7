# Semi-continuous HMMs; see docs/polynomial-tree.md. All use the baseline's states, graph and fMLLR transforms.
#   exp/SYSTEM_schmm        full-covariance Gaussians that all states share
#   exp/SYSTEM_schmm_pmce   and then P-MCE
#   exp/SYSTEM_tpc          the tree of polynomial classifiers

method_tpc() {
  local inputs=(data/train data/lang "exp/$1_ali") first_pass=(--schmm-dir "exp/$1_schmm")
  train_and_align "$1_schmm" train-schmm "${inputs[@]}"
  evaluate "$1_schmm" "$1"
  pmce_from "$1_schmm_ali" "$1_schmm_pmce" "$1"
  train train-tpc "${first_pass[@]}" "${inputs[@]}" "exp/$1_tpc"
  evaluate "$1_tpc" "$1_schmm" "$1"
}
