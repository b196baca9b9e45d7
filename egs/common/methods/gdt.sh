# Guided discriminative training; see docs/gdt.md.
#   exp/SYSTEM_gdt       recognition, with a transform for all pairs of phones
#   exp/mono_gdt_CLASS   classification, for each class in conf/phone_classes.txt, against exp/mono_dct
#   exp/mono_dct_mllt    the diagonalisation without the guidance

method_gdt() {
  local classes=data/local/phone_classes.txt names name part folders
  variant_config data/local/fbank.conf --num-mel-bins=24 --use-energy=true
  for part in train $(held_out); do variant_features make-fbank --fbank-config data/local/fbank.conf "$part" _fbank; done
  kaldi-dt train-gdt --cmd "$train_cmd" --discriminate all data/train_fbank data/lang "exp/$1_ali" "exp/$1_gdt"
  evaluate "$1_gdt" "$1" "$1_gdt" _fbank

  names=$("$python" "$root/egs/common/gdt_classes.py" select conf/phone_classes.txt data/lang $classes)
  [ -n "$names" ] || return 0
  gdt_classifier mono_dct "" --delta 1 --num-iters 0
  gdt_classifier mono_dct_mllt mono_dct --delta 1 --num-iters 0 --diagonalise true
  for name in $names; do
    gdt_classifier "mono_gdt_$name" mono_dct --phone-classes $classes --discriminate "$name"
  done
  for part in $(held_out); do
    announce "Accuracy by class on $part"
    folders=(exp/mono_dct{,_mllt}/"classify_$part")
    for name in $names; do folders+=("exp/mono_gdt_$name/classify_$part"); done
    "$python" "$root/egs/common/gdt_classes.py" table $classes "${folders[@]}" | tee "exp/gdt_classes_$part.txt"
  done
}

# gdt_classifier SYSTEM BASELINE OPTION...
gdt_classifier() {
  announce "Training $1"
  kaldi-dt train-gdt --cmd "$train_cmd" "${@:3}" data/train_fbank data/lang exp/mono_ali "exp/$1"
  classify_held_out "$1" "$2" _fbank
}
