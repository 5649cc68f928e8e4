"""Impacts, noise and measured orbits: `python benchmarks/stability [SECTION ...]`.

The sections are known, jumps, along and calibrated; and pendulum and smooth, which need

    --data FOLDER      with double_pendulum.csv
    --release FOLDER   a checkout of the release to compare with

Each row is kept in benchmarks/work under a digest of the source, so the command resumes.
"""

import argparse
import sys
from pathlib import Path

sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[1] / "instruments")]

import jumps
import known
import recorded
import smooth
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
parser.add_argument("--data")
parser.add_argument("--release")
given = parser.parse_args()
sections = {
    "known": known.exponents,
    "jumps": jumps.study,
    "along": recorded.lorenz,
    "calibrated": known.calibrated,
    **({"pendulum": lambda: recorded.pendulum(given.data)} if given.data else {}),
    **({"smooth": lambda: smooth.beside(given.release)} if given.release else {}),
}
publish_sections(parser, given.sections, sections, "stability")
