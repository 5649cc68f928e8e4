"""Rerun the paper's experiments: `python benchmarks/paper [PATTERN ...]`.

Models, checkpoints and measures are kept in benchmarks/work, under a digest of the settings, data
and code that made them. So the command resumes, and repeats only what a change has outdated.
Patterns such as "ks_*" pick runs, and two processes can share the work that way. "angles" picks the
covariant vectors. "report" writes each table and figure whose runs are all up to date.
"""

import fnmatch
import resource
import sys
import time
import warnings
from pathlib import Path

import xarray as xr
from scipy.linalg import LinAlgWarning

import chaosrecon as cr

sys.path.append(str(Path(__file__).parents[1]))

import cases
import measures


def trained(case):
    """The model, and what its training cost. A finished checkpoint is only examined again."""
    path = cases.file_of(case, "model")
    resumed, began = cases.file_of(case, "checkpoint").exists(), time.process_time()
    if not path.exists():
        cr.save(cases.train(case), path)
    # CPU time does not depend on what else the machine does. A resumed run's is not known.
    seconds = float("nan") if resumed else time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    cost = xr.Dataset({"seconds": seconds, "gigabytes": peak})
    return cr.load(path), cases.cached(cases.file_of(case, "cost"), lambda: cost)


def result(case):
    if case.method == "ESN":
        import reservoir

        return reservoir.measure(case)
    model, cost = trained(case)
    return measures.measure(case, model).merge(cost)


def main(patterns):
    names = [*(case.name for case in cases.CASES), "angles", "report"]
    if unknown := [pattern for pattern in patterns if not fnmatch.filter(names, pattern)]:
        sys.exit(f"No run matches {', '.join(unknown)}. Choose among:\n" + "\n".join(names))
    # Collapses, doubts and too small ridges are expected here, and the measures deal with them.
    warnings.simplefilter("ignore", LinAlgWarning)
    warnings.simplefilter("ignore", cr.ChaosReconWarning)
    cases.WORK.mkdir(exist_ok=True)

    def wanted(name):
        return not patterns or any(fnmatch.fnmatch(name, pattern) for pattern in patterns)

    for case in (case for case in cases.CASES if wanted(case.name)):
        found = cases.cached(cases.file_of(case, "result"), lambda case=case: result(case))
        print(f"{case.name}: horizon {found.horizon.mean():.2f} Lyapunov times", flush=True)
    if wanted("angles"):
        import tangencies

        tangencies.measure_all()
    if wanted("report"):
        import figures
        import tables

        figures.write(tables.write())


main(sys.argv[1:])
