from kaldi_dt.cli import main

main()
