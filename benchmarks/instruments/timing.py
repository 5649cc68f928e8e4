"""One calibration in a fresh process, compilation included: `timing.py CASE [SRC]`."""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, sys.argv[2] if sys.argv[2:] else "")
sys.path.append(str(Path(__file__).parents[1]))

from awkward import CASES
from isolation import answer

import chaosrecon as cr

warnings.simplefilter("ignore")
case, began = CASES[sys.argv[1]](), time.process_time()
cr.calibrate(case.guess, case.measured)
answer(time.process_time() - began)
