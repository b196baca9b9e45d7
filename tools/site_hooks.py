"""MkDocs hooks that bring files from outside docs/ into the site, so that the pages' links also work as plain files."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
_LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")


def _with_site_links(markdown: str, folder: Path) -> str:
    """`folder` is where the text's own links start. A file outside docs/ is served as plain text."""

    def in_site(link: re.Match[str]) -> str:
        path = (folder / link[1]).resolve().relative_to(ROOT)
        if path.parts[0] == "docs":
            return f"]({path.relative_to('docs')}"
        return "](index.md" if path == Path("README.md") else f"](files/{path}.txt"

    return _LINK.sub(in_site, markdown)


def on_files(files: Files, config: Any) -> Files:
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    linked = {(page.parent / target).resolve() for page in pages for target in _LINK.findall(page.read_text())}
    for path in sorted(linked - {*pages}):
        if not path.is_relative_to(ROOT / "docs"):
            files.append(File.generated(config, f"files/{path.relative_to(ROOT)}.txt", content=path.read_text()))
    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text()))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return _with_site_links(markdown, ROOT if page.file.src_uri == "index.md" else ROOT / "docs")
