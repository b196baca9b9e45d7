#!/usr/bin/env python3
"""Write stages.md and api.md, from the options and the docstrings, into docs/ or the folder that is given."""

import sys
from pathlib import Path

import api_reference
import stage_reference

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[1] / "docs"
    for name, lines in (("stages.md", stage_reference.lines()), ("api.md", api_reference.lines())):
        (folder / name).write_text("\n".join(lines).rstrip() + "\n")
