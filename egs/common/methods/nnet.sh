# A network in place of the Gaussians; see docs/nnet.md. It uses the baseline's states, graph and fMLLR transforms.
#   exp/SYSTEM_nnet   trained by cross-entropy

method_nnet() {
  if $wants_all_methods && ! has_torch; then
    echo "The network is left out, since it needs PyTorch: pip install '.[nnet]'"
    return
  fi
  kaldi-dt train-nnet --cmd "$train_cmd" ${max_memory:+--max-memory "$max_memory"} \
    data/train data/lang "exp/$1_ali" "exp/$1_nnet"
  evaluate "$1_nnet" "$1"
}

has_torch() { "$python" -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("torch"))'; }
