"""The filters and the calibration: `python benchmarks/laboratory [SECTION ...]`.

The sections are circuit, reference, rough, cost, random, exact, dapper and localised.
Some need more:

    --circuit FILE    shinriki2.txt, of Datseris et al. (2023)
    --dapper PYTHON   a Python that has DAPPER installed

Each row is kept in benchmarks/work under a digest of the source, so the command resumes.
"""

import argparse
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import exact
import random_errors
import rough
import versus_dapper
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
parser.add_argument("--circuit")
parser.add_argument("--dapper")
given = parser.parse_args()
sections = {
    **({"circuit": lambda: rough.circuit_table(given.circuit)} if given.circuit else {}),
    **({"reference": lambda: rough.reference_table(given.circuit)} if given.circuit else {}),
    "rough": rough.lorenz96_table,
    "cost": rough.cost_table,
    "random": random_errors.tables,
    "exact": exact.paper_table,
    **({"dapper": lambda: versus_dapper.comparison(given.dapper)} if given.dapper else {}),
}
if given.dapper:
    sections["localised"] = lambda: versus_dapper.comparison(given.dapper, versus_dapper.LOCALISED)
publish_sections(parser, given.sections, sections, "laboratory")
