"""MkDocs hooks: the README is the site's first page, and the notebooks come along to download."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for path in ROOT.glob("notebooks/*.ipynb"):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"\[([^]]+)\]\(\.\./notebooks/?\)", r"`\1`", markdown)
    return markdown.replace("](../notebooks/", "](notebooks/")
