"""Markdown tables, which the benchmarks write into the pages of the manual."""

import os
import platform
import re
import warnings
from importlib.metadata import version
from pathlib import Path

from tiny import TINY, output

DOCS = Path(__file__).parents[1] / "docs"
IMAGES = output(DOCS / "images")
END = "<!-- end of table -->"
#: The manual gets only the first table of these. The rest, a row for each case, is printed.
SUMMARIES = {
    "discovery-others",
    "discovery-polynomial",
    "instruments-study",
    "laboratory-random",
    "measured",
}
#: These compare two versions of the code, which is for developers and not for the manual.
PRINTED_ONLY = {"instruments-release", "stability-smooth"}


def table(header, rows):
    """Floats get three significant digits, and None a dash."""

    def cell(value):
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
        return "–" if value is None else str(value)

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def machine():
    """The processor, with its widest vector instructions, on which our speed depends most."""
    info = Path("/proc/cpuinfo")
    about = info.read_text() if info.exists() else ""
    model = re.search(r"^model name\s*: (.*)", about, re.M)
    width = " with AVX-512" if " avx512f" in about else " with AVX2" if " avx2" in about else ""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{model[1] if model else platform.machine()}{width}, {cores} core(s)"


def publish(name, text, packages):
    """Print `text` with the machine and versions. With a `name`, write it into its page too."""
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    text += f"\n\n{machine()}; {versions}.\n"
    print(text)
    if name in SUMMARIES:
        summary, *rest = text.split("\n\n")
        text = "\n\n".join([summary, *(part for part in rest if not part.startswith("|"))])
    if name and name not in PRINTED_ONLY:
        place(name, text)


def publish_sections(parser, asked, sections, page, packages=("jax",)):
    """Work out the tables `asked` for, or else all of `sections`, and publish each."""
    if unknown := set(asked) - set(sections):
        parser.error(f"cannot run {', '.join(unknown)}; there are {', '.join(sections)}")
    warnings.simplefilter("ignore")
    for name in asked or sections:
        publish(f"{page}-{name}", sections[name](), packages)


def place(name, text):
    """Put `text` between the lines `<!-- table: name -->` and END, in the page that has them."""
    start = f"<!-- table: {name} -->"
    # Stop at the next table, so that a lost END cannot cost the prose in between.
    slot = re.compile(rf"^{re.escape(start)}\n(?:(?!<!-- table: ).*\n)*?{END}$", re.M)
    pages = {page: page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md")}
    found = [(page, match) for page, old in pages.items() for match in slot.finditer(old)]
    if len(found) != 1:
        raise LookupError(f"docs/ must have {start} and then {END} once, not {len(found)} times.")
    [(page, match)] = found
    before, after = pages[page][: match.start()], pages[page][match.end() :]
    # Without the blank lines, Markdown would take the table for part of the comment.
    if not TINY:
        page.write_text(f"{before}{start}\n\n{text.strip()}\n\n{END}{after}", encoding="utf-8")
