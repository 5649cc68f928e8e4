"""Impacts, noise and measured orbits: `python benchmarks/stability [SECTION ...]`.

The sections are known, jumps, along and calibrated; and pendulum, which needs

    --data FOLDER   with double_pendulum.csv

Each row is kept in benchmarks/work under a digest of the source, so the command resumes.
"""

import argparse
import sys
from pathlib import Path

sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "instruments")]

import jumps
import known
import recorded
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
parser.add_argument("--data")
given = parser.parse_args()
sections = {
    "known": known.exponents,
    "jumps": jumps.study,
    "along": recorded.lorenz,
    "calibrated": known.calibrated,
    **({"pendulum": lambda: recorded.pendulum(given.data)} if given.data else {}),
}
publish_sections(parser, given.sections, sections, "stability")
