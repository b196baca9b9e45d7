"""Print the errors of every scored system in an exp folder, as a table."""

import json
import sys
from pathlib import Path
from typing import Any


def score_of(decode_dir: Path) -> dict[str, Any]:
    path = decode_dir / "results.json"
    return json.loads(path.read_text()).get("score", {}) if path.exists() else {}


def cell(score: dict[str, Any]) -> str:
    return f"{score['wer']:.2f} ({score['errors']}/{score['words']})" if score else "-"


def main(exp: Path) -> None:
    print("Errors in %. LM weight and insertion penalty are chosen on dev. The last column is the change")
    print("from the ML baseline (on test, if there is one), with its 95% bootstrap interval.\n")
    rows = [("system", "dev", "test", "weight", "change")]
    for system in sorted(exp.iterdir()):
        dev, test = score_of(system / "decode_dev"), score_of(system / "decode_test")
        if dev:
            change = (test or dev).get("baseline")
            interval = "{difference:+.2f} ({low:+.2f} to {high:+.2f})".format(**change) if change else ""
            rows.append((system.name, cell(dev), cell(test), f"{dev['lmwt']}, {dev['word_ins_penalty']}", interval))
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    for row in rows:
        print("".join(map(str.ljust, row, widths)).rstrip())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
