"""Equations from measurements alone: `python benchmarks/discovery [SECTION ...]`.

The sections are polynomial, others, lengths, forecasts, pysindy and rigs. The last needs --data
FOLDER, with the measured records.
Each row is kept in benchmarks/work under a digest of the source, so the command resumes.
"""

import argparse
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import flows
import records
import short
import versus_pysindy
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
parser.add_argument("--data")
given = parser.parse_args()
sections = {
    "polynomial": flows.polynomial,
    "others": flows.others,
    "lengths": flows.lengths,
    "forecasts": short.forecasts,
    "pysindy": versus_pysindy.compared,
}
sections |= {"rigs": lambda: records.rigs(given.data)} if given.data else {}
publish_sections(parser, given.sections, sections, "discovery", ("jax", "dysts", "pysindy"))
