"""Fields and probes on the command line."""

import pytest
import xarray as xr
from PIL import Image

FLOW = "kolmogorov -p points=16 -p Re=8"


def test_a_field_is_written_on_its_grid_and_filmed(shell, here):
    shell(f"simulate {FLOW} -T 2 --sample-dt 0.5 --gridded -o run.nc --plot run.gif --show u")
    with xr.open_dataset("run.nc") as run:
        assert run.u.sizes == {"time": 5, "x": 16, "y": 16}
    with Image.open("run.gif") as film:
        assert film.n_frames == 5


def test_place_ranks_the_components(shell):
    found = shell.json("place lorenz63 --sample-dt 0.05")
    assert found["candidate"][-1] == "z" and found["error"] == sorted(found["error"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate lorenz63 --plot run.gif", "no positions"),
        (f"simulate {FLOW} --gridded", "-o FILE.nc"),
        (f"simulate {FLOW} --show pressure", "vorticity, u, v"),
        (f"simulate {FLOW} --sensor p=u,at=1:9", "outside"),
        ("place lorenz63 --probe x", "no PeriodicField"),
    ],
)
def test_what_only_a_field_can_do_is_refused_at_once(shell, here, line, cause):
    assert cause in shell.error(line)
