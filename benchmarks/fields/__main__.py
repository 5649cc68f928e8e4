"""Fields and large systems: `python benchmarks/fields [SECTION ...]`. It needs exponax.

The sections are flow, probes, placement, spectrum, step and rings.

Each row is kept in benchmarks/work under a digest of the source, so the command resumes.
"""

import argparse
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import flow
import rings
import solver
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
given = parser.parse_args()
sections = {
    "flow": flow.from_a_guess,
    "probes": flow.by_number,
    "placement": flow.chosen_and_random,
    "spectrum": solver.spectra,
    "step": solver.steps,
    "rings": rings.scaling,
}
publish_sections(parser, given.sections, sections, "fields", ("jax", "exponax"))
