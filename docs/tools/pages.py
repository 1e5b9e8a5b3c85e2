"""A MkDocs hook that adds the pages from outside docs/, and the tutorial notebook.

Links are written to work in the repository. Here they are turned into links of the site.
"""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
NOTEBOOK = "docs/tutorial.ipynb"
LISTINGS = [
    path.relative_to(ROOT).as_posix()
    for pattern in ("examples/*.py", "benchmarks/*.py", "CITATION.cff")
    for path in sorted(ROOT.glob(pattern))
]

PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", NOTEBOOK: "tutorial.md"}
"""The page of the site for each file of the repository that is not a page in docs/ already."""
PAGES |= {path: f"source/{path}.md" for path in LISTINGS}

_SOURCES = {page: path for path, page in PAGES.items()}
_LOCAL_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path, page in PAGES.items():
        files.append(File.generated(config, page, content=_markdown(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    here = page.file.src_uri
    source = _SOURCES.get(here, f"docs/{here}")
    if source in LISTINGS:
        page.meta["search"] = {"exclude": True}
        return markdown
    if source == "docs/concepts.md":
        page.meta["search"] = {"boost": 3}  # a search for a term should find the glossary

    def on_site(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        target = PAGES.get(path, path.removeprefix("docs/"))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    markdown = _LOCAL_LINK.sub(on_site, markdown)
    if source == NOTEBOOK:
        markdown = markdown.replace("\n", "\n\n[Download this notebook](tutorial.ipynb).\n", 1)
    return markdown


def _markdown(path: str) -> str:
    text = (ROOT / path).read_text(encoding="utf-8")
    if path == NOTEBOOK:
        return "\n\n".join(map(_cell_markdown, json.loads(text)["cells"]))
    if path in LISTINGS:
        return f"# {path}\n\n{_fenced(text, 'python' if path.endswith('.py') else 'yaml')}"
    return text


def _cell_markdown(cell: dict[str, Any]) -> str:
    """A cell with the text and pictures that it put out when the notebook was last run."""
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        return source
    blocks = [_fenced(source, "python")]
    for output in cell["outputs"]:
        if output["output_type"] == "stream":
            blocks.append(_fenced("".join(output["text"]), 'text title="Output"'))
        else:
            picture = "".join(output["data"]["image/png"]).strip()
            blocks.append(
                f'<img alt="The picture of this cell" src="data:image/png;base64,{picture}">'
            )
    return "\n\n".join(blocks)


def _fenced(text: str, language: str) -> str:
    return f"```{language}\n{text.rstrip()}\n```"
