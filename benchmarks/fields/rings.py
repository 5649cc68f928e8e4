"""The cost of a Lorenz-96 ring against its size, each in a fresh process."""

import resource
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from cache import kept_rows
from isolation import answer, in_process
from report import table
from tiny import few, sized

import chaosrecon as cr

kept = kept_rows(Path(__file__).parent)


def one(verb, sites):
    ring = cr.systems.lorenz96(sites, forcing=8.0)
    truth = cr.trajectory(ring, 100, transient=200, sample_dt=0.05)
    measured = cr.observe(truth, observed=list(range(0, sites, 2)), noise=0.1)
    began = time.perf_counter()
    if verb == "calibrate":
        found = cr.calibrate(cr.remake(ring, forcing=7.0), measured)
        said = f"{found.verdict}; {found.parameters['forcing']:.3f} ± {found.stderr['forcing']:.3f}"
    else:
        error = (cr.reconstruct(ring, measured).state - truth.state)[200:, 1::2]
        said = f"hidden sites {float((error**2).mean() ** 0.5 / truth.state.std()):.1%} off"
    return [said, time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF)[2] / 1024]


def scaling():
    rows = []
    for verb in few(("reconstruct", "calibrate")):
        small, large = (
            kept(f"{verb} {n}", lambda n=n, verb=verb: in_process(__file__, verb, n))
            for n in sized((200, 2000), (8, 8))
        )
        ratios = [b / a for a, b in zip(small[1:], large[1:], strict=True)]
        rows += [[f"`{verb}`", 200, *small], ["", "2,000", *large], ["", "Ratio", "", *ratios]]
    return table(["Verb", "Sites", "Result", "Seconds", "Peak memory, MB"], rows)


if __name__ == "__main__":
    answer(one(sys.argv[1], int(sys.argv[2])))
