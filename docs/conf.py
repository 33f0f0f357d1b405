"""The site that `make docs` builds. It needs no network, either to build or to read.

The pages are plain Markdown, which reads well in the repository. What only Sphinx needs is added
here as each page is read.
"""

import re
from importlib import import_module
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

PACKAGE = "bluesky_symbayes"
DOCS = Path(__file__).parent

PARTS = {
    "Tutorial": "tutorial gallery",
    "How-to guides": "first-number first-session lab devices probe curves scans your-model "
    "campaign server sequencers imperfect files analysis figures simulation other-libraries",
    "Explanations": "method error-bars failures storage performance architecture",
    "Reference": "findings glossary reference upgrading",
}
# Each gets a page from its docstrings, under api/, as does the package itself.
SUBPACKAGES = (
    "models plans devices callbacks analysis storage strategies adapters quantum lab session sim"
)

project = html_title = "bluesky-symbayes"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # docstrings put names in single backticks
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings say it in words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
copybutton_exclude = ".gp, .go"  # a doctest's prompts and output


def write_api_pages(app):
    """A page for each package, with every name in its `__all__`."""
    (DOCS / "api").mkdir(exist_ok=True)
    for module in api_modules():
        lines = [module, "=" * len(module), "", f".. automodule:: {module}", "   :no-members:", ""]
        for name in import_module(module).__all__:
            found = getattr(import_module(module), name)
            if isinstance(found, type):
                lines += [f".. autoclass:: {name}", "   :inherited-members: " + foreign(found), ""]
            elif callable(found) and found.__module__.startswith(PACKAGE):
                lines += [f".. autofunction:: {name}", ""]
        (DOCS / "api" / f"{module}.rst").write_text("\n".join(lines), "utf-8")


def api_modules():
    return [PACKAGE, *(f"{PACKAGE}.{name}" for name in SUBPACKAGES.split())]


def foreign(cls):
    """The bases whose members are left out, because another library documents them."""
    return ", ".join(c.__name__ for c in cls.__mro__ if not c.__module__.startswith(PACKAGE))


def add_contents(app, page, source):
    def toctree(options, pages):
        return "\n".join(["", "```{toctree}", *options, *pages, "```", ""])

    if page == "index":
        for part, pages in PARTS.items():
            source[0] += toctree([":hidden:", f":caption: {part}"], pages.split())
        pages = [f"{module.split('.')[-1]} <api/{module}>" for module in api_modules()]
        source[0] += toctree([":hidden:", ":caption: Python reference"], pages)


def show_examples(app, page, source):
    """Show an example in place of a link to it that stands on a line by itself."""
    link = r"^\[[^]]+\]\(\.\./(examples/\w+\.(py|toml))\)$"
    listing = r"```{literalinclude} ../\1\n:language: \2\n:caption: \1\n```"
    source[0] = re.sub(link, listing, source[0], flags=re.M)


def join_returns(app, what, name, thing, options, lines):
    """Napoleon takes each line under "Returns" for a value. Here they may be one paragraph."""
    if "Returns" in lines:
        first = lines.index("Returns") + 2
        last = [*lines, ""].index("", first)
        if not any(line.startswith(" ") for line in lines[first:last]):
            lines[first:last] = [" ".join(lines[first:last])]


def write_mathml(translator, node):
    """Browsers typeset MathML themselves, so the site needs no MathJax."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("builder-inited", write_api_pages)
    app.connect("autodoc-process-docstring", join_returns, priority=400)
    app.connect("source-read", add_contents)
    app.connect("source-read", show_examples)
