"""Real instruments: `python benchmarks/instruments [SECTION ...]`.

The sections are awkward, study, pendulum, circuit, silverbox, laser, release and peer.
Some need more:

    --data FOLDER     the measured records, named as on each rig's page of the manual
    --release FOLDER  the src folder of an earlier release, to be timed beside this one
    --peer PYTHON     a Python that has cd-dynamax installed

Each row is kept in benchmarks/work under a digest of the source, so the command resumes.
"""

import argparse
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import tables
import versus_cd_dynamax
from report import publish_sections

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("sections", nargs="*")
parser.add_argument("--data")
parser.add_argument("--release")
parser.add_argument("--peer")
given = parser.parse_args()
rigs = {name: getattr(tables, name) for name in ("pendulum", "circuit", "silverbox", "laser")}
sections = {
    "awkward": tables.awkward_records,
    "study": tables.random_rigs,
    **{name: lambda rig=rig: rig(given.data) for name, rig in rigs.items() if given.data},
    **({"release": lambda: tables.beside(given.release)} if given.release else {}),
    **({"peer": lambda: versus_cd_dynamax.comparison(given.peer)} if given.peer else {}),
}
publish_sections(parser, given.sections, sections, "instruments")
