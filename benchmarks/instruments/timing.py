"""One calibration in a fresh process, compilation included: `timing.py CASE [SRC]`.

CASE is the name of an awkward record, or the number of a rig with random causes.
"""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, sys.argv[2] if sys.argv[2:] else "")
sys.path.append(str(Path(__file__).parents[1]))

from awkward import CASES
from causes import draw
from isolation import answer

import chaosrecon as cr

warnings.simplefilter("ignore")
name = sys.argv[1]
case = draw(int(name), 0) if name.isdigit() else CASES[name]()
began = time.process_time()
cr.calibrate(case.guess, case.measured)
answer(time.process_time() - began)
