"""The `chaosrecon` command. Nothing here imports NumPy or JAX until a command runs."""

import click

from .calibrate import calibrate
from .clv import clv
from .demo import demo
from .discover import discover
from .evaluate import evaluate
from .lyap import lyap
from .orbits import orbits
from .place import place
from .plot import plot
from .predict import forecast, reconstruct
from .read import read
from .sensitivity import sensitivity
from .simulate import simulate
from .sweep import sweep
from .terminal import Commands
from .train import train

__all__ = ["main"]


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="chaosrecon", prog_name="chaosrecon")
def main() -> None:
    """Lyapunov exponents, hidden variables and forecasts of chaotic systems.

    \b
      chaosrecon lyap lorenz63             built-in equations
      chaosrecon lyap pendulum.py:system   your own equations
      chaosrecon lyap laser.csv            measurements
    """


for command in (
    lyap,
    read,
    simulate,
    place,
    calibrate,
    discover,
    train,
    reconstruct,
    forecast,
    evaluate,
    clv,
    orbits,
    sensitivity,
    sweep,
    plot,
    demo,
):
    main.add_command(command)
