"""Print the reject, error and accept rates on test of the semi-continuous systems in an exp folder."""

import sys
from pathlib import Path

from kaldi_dt.io.dirs.results import read_results


def main(exp: Path) -> None:
    print("\nRejection on test, in % of all strings. The thresholds of confidence are chosen on dev.\n")
    print(f"{'system':20}{'reject':>8}{'error':>8}{'accept':>8}")
    for name in ("tri1_schmm", "tri1_tpc"):
        for row in read_results(exp / name / "decode_test")["score"]["rejection"]:
            print("{:20}{reject:8.2f}{error:8.2f}{accept:8.2f}".format(name, **row))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
