# A network in place of the Gaussians; see docs/nnet.md. It uses the baseline's states, graph and fMLLR transforms.
#   exp/SYSTEM_nnet        trained by cross-entropy
#   exp/SYSTEM_nnet_pmce   and then by P-MCE

method_nnet() {
  if $wants_all_methods && ! has_torch; then
    echo "The network is left out, since it needs PyTorch: pip install '.[nnet]'"
    return
  fi
  cross_entropy_network "$1"
  pmce_from "$1_nnet_ali" "$1_nnet_pmce" "$1"
}

cross_entropy_network() {
  train_and_align "$1_nnet" train-nnet data/train data/lang "exp/$1_ali"
  evaluate "$1_nnet" "$1"
}

has_torch() { "$python" -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("torch"))'; }
