"""Progress bars, on standard error."""

from tqdm import tqdm


def progress_bar(total: int | None, label: str, shown: bool | None, unit: str = "step") -> tqdm:
    """A bar that appears after two seconds; `shown=None` shows it on a terminal only."""
    hidden = None if shown is None else not shown
    return tqdm(
        total=total,
        desc=label,
        unit=unit,
        disable=hidden,
        delay=2,
        mininterval=1,
        leave=False,
        unit_scale=True,
    )
