"""Where a result goes: a file, a picture, JSON, or plain text."""

import itertools
import json
import math
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import click

import chaosrecon as cr
from chaosrecon.io.atomic import replacing, require_writable
from chaosrecon.io.disk.watching import watching

from .equations import script
from .terminal import Mistake, harmless, say, tell, warned

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr
    from matplotlib.animation import Animation
    from matplotlib.axes import Axes


Given = dict[str, Any]
#: What a plot returns: its Axes, several of them, or an animation.
Drawn: TypeAlias = "Axes | list[Axes] | np.ndarray | Animation"
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_READ = {"source", "sources", "model", "data", "file", "physics", "labels", "observations"}
_READ |= {"truth", "after", "along", "drive"}


def check(
    outputs: Given,
    *others: str | None,
    checkpoint: str | None = None,
    suffixes: Sequence[str] | None = (".nc", ".csv"),
    moving: bool = False,
) -> None:
    """Refuse before any work what could not be written after it, or would replace an input."""
    for key, allowed in (("output", suffixes), ("plot", _PICTURES + (".gif",) * moving)):
        if key in outputs and allowed and Path(outputs[key]).suffix.lower() not in allowed:
            raise Mistake(f"Cannot write {outputs[key]}: end its name in {' or '.join(allowed)}.")
    paths = [p for p in (outputs.get("output"), outputs.get("plot"), *others) if p is not None]
    every = [*paths, *filter(None, [checkpoint])]
    places = [os.path.realpath(os.path.expanduser(path)) for path in every]
    context = click.get_current_context()
    named = list(_files_named(context.params))
    for path, place in zip(every, places, strict=True):
        require_writable(path, named)
        if places.count(place) > 1:
            raise Mistake(f"{path} is given for two outputs. Give each its own name.")

    # A user's script, or a file that links to others, may read more than the command names.
    def forbid(opened: str, writes: bool) -> None:
        for path in paths if os.path.isfile(opened) and not writes else ():
            if os.path.exists(own := os.path.expanduser(path)) and os.path.samefile(opened, own):
                raise Mistake(f"{path} is an input and would be overwritten. Use another name.")

    context.with_resource(watching(forbid))


def _files_named(params: Given) -> Iterator[str]:
    """Every argument that can name a file to read."""
    for name in params.keys() & _READ:
        texts = params[name] if isinstance(params[name], tuple) else [params[name]]
        yield from (parts[0] if (parts := script(text)) else text for text in texts if text)


def unused(path: Path) -> str:
    """The first of name.png, name-2.png and so on that does not exist yet."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return str(
        next(p for p in itertools.chain([path], numbered) if not os.path.lexists(p.expanduser()))
    )


def animated(outputs: Given) -> bool:
    return bool(outputs.get("plot", "").lower().endswith(".gif"))


def noted(compute: Callable[[], "xr.Dataset"], outputs: Given) -> "xr.Dataset":
    """A result, without those of its warnings that its table will end with as notes."""
    if "json" in outputs:
        return compute()
    with warnings.catch_warnings(record=True) as caught:
        result = compute()
    for warning in caught:
        if str(warning.message) not in result.attrs["notes"].replace("\n", " "):
            warnings.warn(warning.message, stacklevel=1)
    return result


def deliver(
    result: "xr.Dataset",
    outputs: Given,
    lines: Callable[[], Iterable[str]],
    draw: Callable[[], Drawn],
    leave_out: Sequence[Hashable] = (),
) -> None:
    """The cheap and the certain come first, so that a failure loses as little as it can."""
    try:
        if "output" in outputs:
            cr.write(result, outputs["output"])
            tell(f"Wrote {outputs['output']}.")
    finally:
        if "json" in outputs:
            print_json(fields(result, leave_out))
        else:
            say(*lines())
    picture(outputs, draw)


def deliver_series(
    data: "xr.Dataset", outputs: Given, draw: Callable[[], Drawn] | None = None
) -> None:
    """A time series that has nowhere else to go is printed as CSV."""
    deliver(data, outputs, tuple, draw or (lambda: cr.plot.series(data, panels=True)))
    if not outputs:
        labels = [harmless(label) for label in data.component.values]
        with tempfile.TemporaryDirectory() as folder:
            cr.write(data.assign_coords(component=labels), path := Path(folder, "series.csv"))
            with open(path, encoding="utf-8") as file:
                shutil.copyfileobj(file, sys.stdout)


def picture(outputs: Given, draw: Callable[[], Any]) -> None:
    """`draw` returns Axes, or an array of them, on the figure to save; or an animation."""
    if "plot" not in outputs:
        return
    import matplotlib.pyplot as plt
    import numpy as np

    plt.switch_backend("agg")
    drawn = draw()
    figure = plt.gcf() if animated(outputs) else np.ravel(drawn)[0].figure
    with replacing(outputs["plot"]) as draft:
        if animated(outputs):
            drawn.save(draft, "pillow", dpi=80)
        else:
            figure.savefig(draft, dpi=150)
    plt.close(figure)
    tell(f"Wrote {outputs['plot']}.")


def panels(rows: int, columns: int) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(rows, columns, figsize=(5.2 * columns, 3.7 * rows), layout="constrained")[1]


def fields(result: Any, leave_out: Sequence[Hashable] = ()) -> Given:
    """A Dataset's attributes, coordinates and variables under their own names."""
    variables = result.variables.items()
    found = result.attrs | {name: one.values for name, one in variables if name not in leave_out}
    found = {name: value for name, value in found.items() if not name.startswith("ending")}
    if isinstance(notes := found.get("notes"), str):
        found["notes"] = notes.splitlines()
    return found


def print_json(content: Given) -> None:
    click.echo(json.dumps(_strict({**content, "warnings": warned()}), allow_nan=False))


def _strict(value: object) -> object:
    """Plain Python, with null for the numbers that JSON lacks, and a pair for a complex one."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, complex):
        return _strict([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value
