# Guided discriminative training; see docs/gdt.md. GDT_CLASSES in the environment may name some of the classes.
#   exp/SYSTEM_gdt            recognition, with a transform for all pairs of phones
#   exp/SYSTEM_guided_CLASS   classification after guided P-MCE, for each class in conf/phone_classes.txt
#   exp/SYSTEM_classes_*.txt  the errors of every class under each of those

method_gdt() {
  local classes=data/local/phone_classes.txt names name part folders
  gdt_recogniser "$1"

  names=$("$python" "$root/egs/common/gdt_classes.py" select conf/phone_classes.txt data/lang $classes)
  [ -n "$names" ] || return 0
  names=${GDT_CLASSES:-$names}
  classify_held_out "$1"
  for name in $names; do
    announce "Training $1_guided_$name"
    train train-pmce --acwt "$acwt" --phone-map "${phone_map:-}" --phone-classes $classes --discriminate "$name" \
      --dev-data data/dev data/train data/lang "exp/$1_ali" "exp/$1_guided_$name"
    classify_held_out "$1_guided_$name" "$1"
  done
  for part in $(held_out); do
    announce "Errors by class on $part"
    folders=("exp/$1/classify_$part")
    for name in $names; do folders+=("exp/$1_guided_$name/classify_$part"); done
    "$python" "$root/egs/common/gdt_classes.py" table $classes "${folders[@]}" | tee "exp/$1_classes_$part.txt"
  done
}

gdt_recogniser() {
  [ data/train_fbank/cmvn.scp -nt data/train/feats.scp ] || gdt_features train $(held_out)
  train train-gdt --acwt "$acwt" --discriminate all data/train_fbank data/lang "exp/$1_ali" "exp/$1_gdt"
  evaluate "$1_gdt" "$1" "$1_gdt" _fbank
}

# gdt_features PART...: data/PART_fbank. The options are the MFCCs', so that the start can be restated exactly.
# $mel_bins may give another number of bands.
gdt_features() {
  local part name tables
  {
    sed -E 's/--(num[-_]ceps|cepstral[-_]lifter|use[-_]energy)[= ][^ ]*//g' "${mfcc_config:-conf/mfcc.conf}"
    printf '\n%s' ${mel_bins:+--num-mel-bins=$mel_bins} --use-energy=true
    echo
  } > data/local/fbank.conf
  for part in "$@"; do
    announce "Filterbanks of $part"
    mkdir -p "data/${part}_fbank"
    tables=()
    for name in wav.scp segments text utt2spk; do [ ! -f "data/$part/$name" ] || tables+=("data/$part/$name"); done
    with_backups "data/${part}_fbank" -- cp "${tables[@]}" "data/${part}_fbank"
    train make-fbank --fbank-config data/local/fbank.conf "data/${part}_fbank"
    kaldi-dt compute-cmvn-stats "data/${part}_fbank"
  done
}
