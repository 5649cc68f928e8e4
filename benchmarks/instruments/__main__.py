"""Real instruments: `python benchmarks/instruments [SECTION ...]`.

The sections are awkward, study, causes, pendulum, circuit, silverbox, laser, influenza, viral,
blowflies, release, peer and pypesto. Some need more:

    --data FOLDER     the measured records, named as on each rig's page of the manual
    --release FOLDER  the src folder of an earlier release, to be timed beside this one
    --peer PYTHON     a Python that has cd-dynamax installed
    --pypesto PYTHON  a Python that has pyPESTO installed

Each row is kept in benchmarks/work under a digest of the source, so the command resumes.
"""

import argparse
import functools
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import tables
import versus_cd_dynamax
import versus_pypesto
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
parser.add_argument("--data")
parser.add_argument("--release")
parser.add_argument("--peer")
parser.add_argument("--pypesto")
given = parser.parse_args()
rigs = {name: getattr(tables, name) for name in ("pendulum", "circuit", "silverbox", "laser")}
rigs |= {
    name: functools.partial(tables.population, name) for name in ("influenza", "viral", "blowflies")
}
sections = {
    "awkward": tables.awkward_records,
    "study": tables.random_rigs,
    "causes": tables.random_causes,
    **{name: lambda rig=rig: rig(given.data) for name, rig in rigs.items() if given.data},
    **({"release": lambda: tables.beside(given.release)} if given.release else {}),
    **({"peer": lambda: versus_cd_dynamax.comparison(given.peer)} if given.peer else {}),
    **({"pypesto": lambda: versus_pypesto.comparison(given.pypesto)} if given.pypesto else {}),
}
publish_sections(parser, given.sections, sections, "instruments")
