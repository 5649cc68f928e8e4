"""A MkDocs hook that appends every public name's docstring to docs/api.md, through mkdocstrings.

The names come from each module's `__all__`, so the page cannot miss one, and on GitHub it shows
no directives.
"""

import importlib

SECTIONS = {
    "chaosrecon": "Functions and classes",
    "chaosrecon.systems": "Built-in systems",
    "chaosrecon.statistics": "Statistics",
    "chaosrecon.plot": "Plots",
    "chaosrecon.testing": "Assertions",
    "chaosrecon.testing.strategies": "Hypothesis strategies",
    "chaosrecon.io.atomic": "Safe writing",
}
#: Of a module without `__all__`.
NAMES = {"chaosrecon.io.atomic": ["replacing", "require_writable"]}


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "api.md":
        return markdown
    parts = [markdown]
    for path, title in SECTIONS.items():
        module = importlib.import_module(path)
        names = sorted(NAMES.get(path) or module.__all__, key=str.lower)
        parts.append(f"## {title}")
        parts += [f"::: {path}.{name}" for name in names if callable(getattr(module, name))]
    return "\n\n".join(parts)
