"""Time and memory of a Lorenz-96 spectrum at ten times the span and ten times the size.

    python benchmarks/scaling.py

Each row runs in a process of its own. Writes docs/speed.md.
"""

import resource
import sys
import time
import warnings

from isolation import answer, in_process
from report import publish, table
from tiny import few

#: The dimension, the number of exponents, and the span.
CASES = [
    (20, 20, 2000),
    (20, 20, 20_000),
    (200, 20, 2000),
    (200, 3, 200),
    (2000, 3, 200),
    (20_000, 3, 200),
]


def measure(size, k, span):
    import chaosrecon as cr

    warnings.simplefilter("ignore")
    system = cr.systems.lorenz96(size)
    cr.lyapunovspectrum(system, 0.1, k, transient=0)
    began = time.process_time()
    cr.lyapunovspectrum(system, span, k, transient=0)
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)]


def main():
    rows = []
    for case in few(CASES):
        rows.append([*(f"{number:,}" for number in case), *in_process(__file__, *case)])
    publish("scaling", table(["D", "k", "T", "CPU, s", "Peak memory, MB"], rows), ["jax"])


if __name__ == "__main__":
    if sys.argv[1:]:
        answer(measure(*map(int, sys.argv[1:])))
    else:
        main()
