"""Split data/all, as import-corpus left it, into data/train and data/dev."""

import sys
from pathlib import Path

from corpus_files import write_note

from kaldi_dt import InputError
from kaldi_dt.corpus.data_split import dev_keys, write_subset
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.preparation.corpus_tables import check_little_lost


def main() -> None:
    check_little_lost(Path("data/all"), float(sys.argv[1]))
    everything = DataDir("data/all")
    dev = dev_keys(everything)
    for part, keys in (("train", everything.utt2spk.keys() - dev), ("dev", dev)):
        write_subset(everything, keys, Path("data", part))
        print(f"data/{part}: {len(keys)} utterances")
    write_note(
        "Word errors on a held-out tenth of your data. The LM weight is chosen there too, so they are a little low."
    )


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(str(error))
