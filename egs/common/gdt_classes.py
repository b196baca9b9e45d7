"""The phone classes of methods/gdt.sh.

select CLASS-FILE LANG OUT        keep the phones that the lang dir has, and print the classes that are left
table CLASS-FILE CLASSIFY-DIR...  errors by class, and each system's change from the first
"""

import sys
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.classification import Prediction, errors_by_utterance
from kaldi_dt.evaluation.significance import paired_bootstrap
from kaldi_dt.io.corpora.phone_classes import read_phone_classes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.predictions import read_predictions
from kaldi_dt.io.kaldi.text import write_lines


def select(class_file: str, lang: str, out: str) -> None:
    if not Path(class_file).exists():
        print(f"There is no {class_file}, so no class gets a transform of its own.", file=sys.stderr)
        return
    classes = read_phone_classes(class_file)
    known = LangDir(lang).phone_set.base_names
    if absent := [phone for phones in classes.values() for phone in phones if phone not in known]:
        print(f"{lang} lacks these phones of {class_file}, which are left out: {' '.join(absent)}", file=sys.stderr)
    present = {name: [phone for phone in phones if phone in known] for name, phones in classes.items()}
    kept = {name: phones for name, phones in present.items() if phones}
    write_lines(out, (" ".join([name, *phones]) for name, phones in kept.items()))
    print(*kept)


def cell(rows: list[Prediction], baseline: list[Prediction]) -> str:
    if not rows:
        return "-"
    errors = errors_by_utterance(rows)
    text = f"{errors.each.sum()}/{len(rows)}"
    if rows == baseline:
        return text
    test = paired_bootstrap(errors_by_utterance(baseline), errors)
    return f"{errors.each.sum()}" + " ({low:+.1f} to {high:+.1f})".format(**test)


def table(class_file: str, *folders: str) -> None:
    classes = read_phone_classes(class_file)
    systems = [read_predictions(Path(folder)) for folder in folders]
    print("Wrong segments, and the 95% bootstrap interval of the gain over the first row, in points.\n")
    lines = [["system", *classes, "all"]]
    for folder, rows in zip(folders, systems, strict=True):
        cells = []
        for phones in classes.values():
            of_class = [row for row in rows if row.reference in phones]
            baseline = [row for row in systems[0] if row.reference in phones]
            cells.append(cell(of_class, baseline))
        lines.append([Path(folder).parent.name, *cells, cell(rows, systems[0])])
    widths = [max(map(len, column)) + 2 for column in zip(*lines, strict=True)]
    for line in lines:
        print("".join(map(str.ljust, line, widths)).rstrip())


if __name__ == "__main__":
    try:
        (select if sys.argv[1] == "select" else table)(*sys.argv[2:])
    except InputError as error:
        sys.exit(str(error))
