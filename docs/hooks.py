"""What the site adds to the plain files: a home page, an API reference, and two fixes to markup."""

import re
from pathlib import Path

import griffe
from markdown import Extension
from markdown.inlinepatterns import SimpleTextInlineProcessor
from mkdocs.structure.files import File

README = Path(__file__).parents[1] / "README.md"
MODULES = ("", ".classic", ".estimators", ".objectives", ".testing", ".theory", ".plots")


def on_config(config):
    config.markdown_extensions.append(Stars())


def on_files(files, config):
    """The README is the home page, and each public module has a page made from its docstrings."""
    pages = {"index.md": README.read_text("utf-8").replace("](docs/", "](")}
    for module in (f"regem_cvx{suffix}" for suffix in MODULES):
        name = module.rpartition(".")[2]
        pages[f"reference/{name}.md"] = f"::: {module}\n"
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files


class Stars(Extension):
    """The star of β* is mathematics, and starts no emphasis."""

    def extendMarkdown(self, md):
        md.inlinePatterns.register(SimpleTextInlineProcessor(r"([βκΓ]\*|‖_\*)"), "stars", 65)


class ShortEntries(griffe.Extension):
    """Our docstrings say `name : meaning`, as the types are in the signature.

    numpydoc expects a type after the colon and the meaning on the next line, so move it there.
    """

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            entry = re.compile(r"^(\*{0,2}\w+(?:, \w+)*) : ", re.MULTILINE)
            obj.docstring.value = entry.sub(r"\1\n    ", obj.docstring.value)
