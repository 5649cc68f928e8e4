"""What each piece of the fast path gains: `python benchmarks/fast_path.py [CASE ...]`.

The cases are those of peers.py, by number. With none, it runs four and writes the table.
"""

import sys
import time
import warnings

import numpy as np
import peer_tools
from isolation import answer, in_process
from peers import CASES
from report import publish, table
from tiny import few, sized

CHOSEN = (0, 2, 3, 5)


def _without(piece):
    from chaosrecon.xla import fusion, packing

    if piece == "Wide registers":
        fusion._OPTIONS.clear()
    if piece == "The older code generator":
        fusion.QUICK_START.clear()
    # The options are read as this is imported.
    from chaosrecon.stability.benettin import tangents
    from chaosrecon.systems.solvers import spectral

    if piece == "One kernel":
        fusion._FUSIBLE, fusion._LARGEST = frozenset(), 0
    if piece == "One array":
        tangents._packable = lambda *_: None
    if piece == "One padded copy":
        packing._as_rows = lambda *_: None
    if piece == "Staying in modes":
        spectral.ETDRK4.leaps = False


PIECES = (
    "One kernel",
    "One array",
    "One padded copy",
    "Staying in modes",
    "Wide registers",
    "The older code generator",
)


def serve(piece, name):
    warnings.simplefilter("ignore")
    _without(piece)
    run, seconds = peer_tools.chaosrecon(CASES[name]), []
    for _ in range(sized(12, 2)):
        began = time.process_time()
        np.asarray(run())
        seconds.append(time.process_time() - began)
    answer([min(seconds[1:]), seconds[0]])


def main(chosen):
    names = [list(CASES)[int(i)] for i in chosen or few(CHOSEN)]
    times = {
        piece: np.array([in_process(__file__, "--serve", piece, name) for name in names])
        for piece in ("nothing", *few(PIECES))
    }
    rows = [
        [piece, *(f"{warm:.2f}; {first:.2f}" for warm, first in times[piece] / times["nothing"])]
        for piece in few(PIECES)
    ]
    header = ["Without it, over with it: warm; first call", *names]
    publish(None if chosen else "fast-path", table(header, rows), ["jax"])


if __name__ == "__main__":
    serve(*sys.argv[2:]) if sys.argv[1:2] == ["--serve"] else main(sys.argv[1:])
