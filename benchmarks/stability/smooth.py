"""The time of a smooth system's spectrum, beside that of another checkout, in turns."""

import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from isolation import answer, conversation
from report import table

SPANS = {"henon": 2_000_000, "lorenz63": 20_000, "lorenz96": 500, "kuramoto_sivashinsky": 500}


def beside(other):
    import numpy as np

    rows, here = [], Path(__file__).parents[2]
    for name in SPANS:
        with (
            conversation(__file__, other, name) as (theirs, ask_them),
            conversation(__file__, here, name) as (ours, ask_us),
        ):
            ratios = [ask_us() / ask_them() for _ in range(15)]
        low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
        rows.append([name, f"{middle:.2f} ({low:.2f} to {high:.2f})", f"{ours / theirs:.2f}"])
    return table(["System", "Once compiled: median (quartiles)", "The first call"], rows)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(sys.argv[1], "src")))
    import chaosrecon as cr

    def seconds():
        began = time.process_time()
        system = getattr(cr.systems, sys.argv[2])()
        cr.lyapunovspectrum(system, SPANS[sys.argv[2]], min(20, system.u0.size), progress=False)
        return time.process_time() - began

    answer(seconds())
    for _ in sys.stdin:
        answer(seconds())
