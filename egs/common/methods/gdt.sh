# Guided discriminative training; see docs/gdt.md.
#   exp/SYSTEM_gdt       recognition, with a transform for all pairs of phones
#   exp/mono_gdt_CLASS   classification, for each class in conf/phone_classes.txt, against exp/mono_dct
#   exp/mono_dct_mllt    the diagonalisation without the guidance

method_gdt() {
  local classes=data/local/phone_classes.txt names name part folders
  gdt_recogniser "$1"

  will_write $classes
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
    will_write "exp/gdt_classes_$part.txt"
    "$python" "$root/egs/common/gdt_classes.py" table $classes "${folders[@]}" | tee "exp/gdt_classes_$part.txt"
  done
}

gdt_recogniser() {
  gdt_features train $(held_out)
  kaldi-dt train-gdt --cmd "$train_cmd" --discriminate all data/train_fbank data/lang "exp/$1_ali" "exp/$1_gdt"
  evaluate "$1_gdt" "$1" "$1_gdt" _fbank
}

# gdt_features PART...: data/PART_fbank. The options are the MFCCs', so that the frames are those of the alignments.
gdt_features() {
  local part name
  will_write data/local/fbank.conf
  {
    sed -E 's/--(num[-_]ceps|cepstral[-_]lifter|use[-_]energy|num[-_]mel[-_]bins)[= ][^ ]*//g' "${mfcc_config:-conf/mfcc.conf}"
    printf '\n%s' --num-mel-bins=24 --use-energy=true
    echo
  } > data/local/fbank.conf
  for part in "$@"; do
    announce "Filterbanks of $part"
    will_write "data/${part}_fbank"
    mkdir -p "data/${part}_fbank"
    for name in wav.scp segments text utt2spk; do
      [ ! -f "data/$part/$name" ] || cp "data/$part/$name" "data/${part}_fbank"
    done
    kaldi-dt make-fbank --cmd "$train_cmd" --fbank-config data/local/fbank.conf "data/${part}_fbank"
    kaldi-dt compute-cmvn-stats "data/${part}_fbank"
  done
}

# gdt_classifier SYSTEM BASELINE OPTION...
gdt_classifier() {
  announce "Training $1"
  kaldi-dt train-gdt --cmd "$train_cmd" "${@:3}" data/train_fbank data/lang exp/mono_ali "exp/$1"
  classify_held_out "$1" "$2" _fbank
}
