# Hsiao and Mak, tables 2 and 3: segments classified by monophones with 5 Gaussians a state, for each class and
# degradation level. exp/mono5_dct is trained in the same way, on the DCT.

paper_gdt() {
  local segmenter=mono5 mel_bins=24 classes=data/local/phone_classes.txt names name level options
  paper_monophones 5
  gdt_features train $(held_out)
  names=$("$python" "$root/egs/common/gdt_classes.py" select conf/phone_classes.txt data/lang $classes)
  guided_transform mono5_dct "" --preset paper --num-iters 0 --discriminate all
  for level in 95 90 default; do
    options=(--preset paper --delta "0.$level")
    [ $level != default ] || options=(--acwt "$acwt")
    for name in ${GDT_CLASSES:-$names}; do
      guided_transform "mono5_gdt_${level}_$name" mono5_dct "${options[@]}" --discriminate "$name"
    done
    "$python" "$root/egs/common/gdt_classes.py" table $classes exp/mono5_{dct,gdt_"$level"_*}/classify_test \
      > "exp/mono5_${level}_classes_test.txt"
  done
}

# guided_transform SYSTEM BASELINE [OPTION...]
guided_transform() {
  announce "Training $1"
  train train-gdt "${@:3}" --phone-classes $classes data/train_fbank data/lang exp/mono5_ali "exp/$1"
  classify_held_out "$1" "$2" _fbank
}
