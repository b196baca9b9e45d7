# Guided discriminative training; see docs/gdt.md.
#   exp/SYSTEM_gdt       recognition, with a transform for all pairs of phones
#   exp/mono_gdt_CLASS   classification, for each class in conf/phone_classes.txt, against exp/mono_dct
#   exp/mono_dct_mllt    the diagonalisation without the guidance

method_gdt() {
  local parts=(dev) part class classes more exp=exp/$1_gdt
  [ ! -d data/test ] || parts+=(test)
  gdt_features train "${parts[@]}"

  kaldi-dt train-gdt --cmd "$train_cmd" --discriminate all data/train_fbank data/lang "exp/$1_ali" "$exp"
  kaldi-dt mkgraph data/lang_test "$exp" "$exp/graph"
  for part in "${parts[@]}"; do
    announce "Decoding $part with $1_gdt"
    more=(--baseline "exp/$1/decode_$part")
    [ "$part" = dev ] || more+=(--tune-on "$exp/decode_dev")
    kaldi-dt decode --cmd "$decode_cmd" --acwt "$acwt" --skip-scoring true "$exp/graph" "data/${part}_fbank" "$exp/decode_$part"
    kaldi-dt score "${scoring[@]}" "${more[@]}" "data/${part}_fbank" "$exp/graph" "$exp/decode_$part"
  done

  classes=$("$python" "$root/egs/common/gdt_classes.py" select conf/phone_classes.txt data/lang data/local/phone_classes.txt)
  [ -n "$classes" ] || return 0
  for part in "${parts[@]}"; do
    kaldi-dt align --cmd "$train_cmd" "data/$part" data/lang exp/mono "exp/mono_ali_$part"
  done
  local systems=()
  gdt_classifier mono_dct --delta 1 --num-iters 0
  gdt_classifier mono_dct_mllt --delta 1 --num-iters 0 --diagonalise true
  for class in $classes; do
    gdt_classifier "mono_gdt_$class" --phone-classes data/local/phone_classes.txt --discriminate "$class"
  done
  announce "Accuracy by class on $part"
  "$python" "$root/egs/common/gdt_classes.py" table data/local/phone_classes.txt "${systems[@]/%//classify_$part}" |
    tee exp/gdt_classes.txt
}

# gdt_features PART...: data/PART_fbank. The options are the MFCCs', so that the frames are those of the alignments.
gdt_features() {
  local part name
  {
    sed -E 's/--(num[-_]ceps|cepstral[-_]lifter|use[-_]energy|num[-_]mel[-_]bins)[= ][^ ]*//g' "${mfcc_config:-conf/mfcc.conf}"
    printf '\n%s' --num-mel-bins=24 --use-energy=true
    echo
  } > data/local/fbank.conf
  for part in "$@"; do
    announce "Filterbanks of $part"
    rm -rf "data/${part}_fbank"
    mkdir "data/${part}_fbank"
    for name in wav.scp segments text utt2spk; do
      [ ! -f "data/$part/$name" ] || cp "data/$part/$name" "data/${part}_fbank"
    done
    kaldi-dt make-fbank --cmd "$train_cmd" --fbank-config data/local/fbank.conf "data/${part}_fbank"
    kaldi-dt compute-cmvn-stats "data/${part}_fbank"
  done
}

# gdt_classifier NAME OPTION...: a monophone system that classifies the caller's $parts and joins its $systems.
gdt_classifier() {
  local part more
  announce "Training $1"
  kaldi-dt train-gdt --cmd "$train_cmd" "${@:2}" data/train_fbank data/lang exp/mono_ali "exp/$1"
  for part in "${parts[@]}"; do
    more=(--ignore-phones "$silence" --phone-map "${phone_map:-}")
    [ "$1" = mono_dct ] || more+=(--baseline "exp/mono_dct/classify_$part")
    kaldi-dt classify --cmd "$decode_cmd" "${more[@]}" \
      "data/${part}_fbank" data/lang "exp/mono_ali_$part" "exp/$1" "exp/$1/classify_$part"
  done
  systems+=("exp/$1")
}
