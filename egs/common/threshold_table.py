"""Print the errors at each threshold of a weighting tree whose --dev-data was the test set."""

import json
import sys
from pathlib import Path


def main(exp: Path) -> None:
    results = json.loads((exp / "results.json").read_text())
    print(f"Wrong segments of {exp.name} by threshold, in %. Silence counts.\n")
    print(f"{'threshold':>9} {'nodes':>6} {'train':>6} {'test':>6}")
    for row in (*results["curve"], results["plain"]):
        threshold = f"{100 * row['threshold']:g}" if "threshold" in row else "no tree"
        errors = (f"{100 - row[f'{part}_accuracy']:6.2f}" for part in ("train", "dev"))
        print(f"{threshold:>9} {row.get('nodes', 0):>6}", *errors)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
