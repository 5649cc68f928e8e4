"""Runs in DAPPER's own Python: `run_dapper.py CASE CYCLES FILE` saves its data and its result."""

import importlib
import sys
import time

import dapper
import numpy as np
from dapper.da_methods import LETKF, EnKF
from dapper.tools import progressbar

#: DAPPER's own setups, with the members and inflation that it recommends for them. On Lorenz-96
#: its 1.013 loses the track for good in a run of this length, so it gets a little more.
SETUPS = {
    "Lorenz-96": ("Lorenz96.sakov2008", 24, 1.02),
    "Lorenz-63": ("Lorenz63.sakov2012", 10, 1.02),
    "KS": ("KS.bocquet2019", 20, 1.03),
    # With a radius of localisation.
    "Lorenz-96, 40 sites": ("Lorenz96.sakov2008", 7, 1.04, 4),
    "Lorenz-96, 1,000 sites": ("Lorenz96.pinheiro2019", 10, 1.05, 4),
    "KS, 128 points": ("KS.bocquet2019", 4, 1.11, 15 / 1.82),
}

if __name__ == "__main__":
    progressbar.disable_progbar = True
    module, members, inflation, *radius = SETUPS[sys.argv[1]]
    setup = importlib.import_module(f"dapper.mods.{module}").HMM
    setup.tseq.Ko = int(sys.argv[2])
    # The quoted errors are those without a noise in the equations.
    setup.Dyn.noise = dapper.mods.GaussRV(C=0, M=setup.Nx)
    dapper.set_seed(3000)
    truth, seen = setup.simulate()
    method = EnKF("Sqrt", N=members, infl=inflation, rot=True)
    if radius:
        method = LETKF(N=members, infl=inflation, rot=setup.Nx < 1000, loc_rad=radius[0])
    began = time.process_time()
    method.assimilate(setup, truth, seen)
    seconds = time.process_time() - began
    np.savez(
        sys.argv[3],
        truth=truth[setup.tseq.kko],
        seen=np.stack(seen).astype(float),
        errors=np.asarray(method.stats.err.rms.a),
        seconds=seconds,
        members=members,
        version=dapper.__version__,
    )
