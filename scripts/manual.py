"""MkDocs's hooks: the parts of the site that are made from the code, or from files outside docs/."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import obs
import perturb
import svdenvar
from svdenvar.cli.settings import every_group
from svdenvar.configuration.listing import as_markdown

ROOT = Path(__file__).parents[1]
OUTSIDE = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "LICENSE": "license.txt"}


def _linked_from_docs(text: str) -> str:
    """The text of a file in the root, with its links as they must be inside docs/."""

    def moved(link: re.Match[str]) -> str:
        return f"]({OUTSIDE.get(link[1], link[1].removeprefix('docs/'))}"

    return re.sub(r"\]\(([^)#]+)", moved, text)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, name in OUTSIDE.items():
        files.append(File.generated(config, name, content=_linked_from_docs((ROOT / source).read_text())))
    return files


def _public_names() -> str:
    """A heading for each package, and an entry of mkdocstrings for each of its public names."""
    blocks = []
    first_names: dict[int, str] = {}  # by the identity of what is named, as some things have two names
    for package in (svdenvar, obs, perturb):
        blocks += [f"## {package.__name__}", package.__doc__ or ""]
        entries = []
        for name in package.__all__:
            path = f"{package.__name__}.{name}"
            first = first_names.setdefault(id(getattr(package, name)), path)
            if first == path:
                entries.append(f"::: {path}")
            else:
                blocks.append(f"`{path}` is [`{first}`](#{first}).")
        blocks += entries
    return "\n\n".join(blocks)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    for source, name in OUTSIDE.items():
        markdown = markdown.replace(f"](../{source}", f"]({name}")
    if page.file.src_uri == "settings.md":
        return f"{markdown}\n\n{as_markdown(every_group())}"
    if page.file.src_uri == "api.md":
        return f"{markdown}\n\n{_public_names()}"
    return markdown
