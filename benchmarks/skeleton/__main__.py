"""Orbits, slopes and black boxes: `python benchmarks/skeleton [SECTION ...]`.

The sections are cycles, peer, slopes and boxes. With --data FOLDER it draws the circuit's cycle.
"""

import argparse
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import boxes
import cycles
import slopes
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
parser.add_argument("--data")
given = parser.parse_args()
sections = {
    "cycles": cycles.lorenz,
    "peer": cycles.beside_tsdynamics,
    "slopes": slopes.against_differences,
    "boxes": boxes.beside_twins,
}
publish_sections(parser, given.sections, sections, "skeleton")
if given.data:
    cycles.circuit(Path(given.data))
