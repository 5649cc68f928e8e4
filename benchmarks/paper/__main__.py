"""Rerun the paper's experiments: `python benchmarks/paper [PATTERN ...]`.

Models, checkpoints and measures are kept in benchmarks/work, under a digest of the settings, data
and code that made them. So the command resumes, and repeats only what a change has outdated.
Patterns such as "ks_*" pick runs, and two processes can share the work that way. "angles" picks the
covariant vectors. "report" writes each table and figure whose runs are all up to date.
"""

import fnmatch
import sys
import warnings
from pathlib import Path

from scipy.linalg import LinAlgWarning

import chaosrecon as cr

sys.path.append(str(Path(__file__).parents[1]))

import cases
import measures


def result(case):
    if case.method == "ESN":
        import reservoir

        return reservoir.measure(case)
    model, cost = cases.trained(case)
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
