"""`fit`: from measurements to a model."""

from collections.abc import Iterable

import numpy as np

from .._checks import count
from .._precision import precision
from .._types import Observations
from ..assimilation.calibration.calibrate import first_guess
from ..data.record import prepare
from ..errors import InputError, warn
from ..io.atomic import PathLike
from ..systems.protocol import System
from .examination import examined
from .model import Model
from .sensed import Sensed, sensed
from .teacher import checked, labelled, teacher_for
from .training.checkpoint import Checkpoint
from .training.loop import best_of_grid, current_physics
from .training.plan import components_of, make_plan
from .training.settings import grid, parse_settings


def fit(
    observations: Observations,
    *,
    physics: System | None = None,
    labels: Observations | None = None,
    recipe: str = "default",
    learn: str | Iterable[str] = (),
    calibrate: bool | str = "auto",
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    dt: float | None = None,
    **settings: object,
) -> Model:
    """Train an LSTM, a recurrent neural network, on measurements.

    With `physics` it is physics-informed (a PI-LSTM), and learns the hidden components from the
    equations. With `labels` it learns them from examples (an LH-LSTM). With neither it models the
    observed components alone. Whatever is left out of the data, and whatever is wrong with the
    result, is told in warnings.

    Parameters
    ----------
    observations : Dataset, array or list of them
        One recording or several. Columns are matched to components by name, and NaN is a gap.
    physics : System, optional
        The equations. They are held against the measurements first. A column that has a
        `Sensor` becomes one more component of the model.
    labels : Dataset, array or list of them, optional
        The full state over some of the time, one set for each recording.
    recipe : {"default", "paper"}
        Which defaults the settings take. "paper" is that of the reference. It trains a network for
        each `window` and `alpha` of a grid, unless they are given, and takes far longer.
    learn : str or iterable of str
        The parameters of `physics` to estimate. By default all are, but only if the equations do
        not fit as they are.
    calibrate : {"auto", False}
        "auto" calibrates equations that do not fit, and trains on the result. False trains on them
        as they are, and on `learn` by gradient descent; if they do not fit, nothing is trusted.
    seed : int
        For the first weights and the order of training.
    checkpoint : path, optional
        A file to which training is saved as it goes, and from which the same call resumes.
    progress : bool, optional
        Whether to show progress; by default on a terminal only.
    dt : float, optional
        The sampling interval, for observations that have no times.
    **settings
        Any of those below. Lengths count steps of the network.

    Returns
    -------
    Model

    Other Parameters
    ----------------
    cells : int
        The size of the network's memory.
    window, rollout, washout : int
        Steps that are fed by data; free-running steps after them; and steps that fill a blank
        memory before any error is counted.
    carry : bool
        Whether the memory is kept from one window to the next.
    batch, groups : int
        Windows in one update, and how many such batches take turns.
    updates : int
        How long to train.
    cycles : int
        The most times that those updates are run. They are repeated only if the network is still
        improving; by default once, for observations alone when `updates` is not given.
    optimiser : {"soap", "muon", "adam"}
    learning_rate, weight_decay : float
    schedule : {"cosine", "steps"}
        How the learning rate falls.
    averaging : int
        About how many updates the final weights are averaged over.
    alpha, open_share : float
        The weight of the equations' residual, and the share of it on steps fed by data.
    tikhonov : float
        The weight of a penalty on large outputs.
    robust : bool
        Whether a window counts by its RMS error, and not by the square.
    replay : float or bool
        The share of each batch that is simulated from the equations.
    scaling : {"standard", "max"}
        Whether components are scaled by their own spread, or all by the largest value.
    amplitude : float
        The spread that "standard" scales them to.
    initial_weights : {"gentle", "uniform", "orthogonal"}
    inertia : float
        How much a new network favours keeping its memory.
    forgetting : float
        The least rate, for each step, at which the memory should forget a disturbance; 0 for none.
    input_noise, noise : float
        Noise added to the inputs, and the sensors' noise for replay to match (by default it is
        estimated). Both are in standard deviations.
    thin : int
        The network reads every `thin`-th sample.
    validation : float
        The share of the samples that is held out.
    patience : int
        Training stops after this many validations in a row that are worse than the best.
    stopping : {"forecast", "loss"}
        What those validations measure: forecasts of held-out data; or the loss on it, as in the
        paper. With "loss", the network that is kept is judged by its long free runs too.
    ensemble : int
        How many networks are trained, from different seeds.

    References
    ----------
    Özalp, Margazoglou and Magri (2023), Chaos 33, 093107. The default recipe adds closed-loop steps
    to their loss, and replay: training on simulations of the equations too.

    Examples
    --------
    >>> import chaosrecon as cr
    >>> henon = cr.systems.henon()
    >>> x = cr.observe(cr.trajectory(henon, 3000, transient=50), observed="x")
    >>> cr.fit(x, physics=henon, cells=16, updates=1000)
    Model(PI-LSTM, 16 cells, dt=1; observed x; hidden y)
    """
    given, seed = parse_settings(recipe, settings), count("seed", seed, least=0)
    names = (learn,) if isinstance(learn, str) else tuple(learn or ())
    if not (isinstance(calibrate, bool | np.bool_) or calibrate == "auto"):
        raise InputError(f"calibrate must be 'auto' or False; got {calibrate!r}.")
    if names and physics is None:
        raise InputError("learn names parameters of the equations. Give physics too.")
    request = {"recipe": recipe, "seed": seed, "learn": sorted(names), "settings": given}
    if isinstance(physics, System) and (physics._jumps or physics._noise):
        raise InputError(
            "A network is smooth and deterministic, so it cannot learn equations with events or "
            "diffusion. Use reconstruct or calibrate, which take them."
        )
    request |= {"physics": physics is not None, "calibrate": bool(calibrate)}
    stored = None if checkpoint is None else Checkpoint(checkpoint, request)
    record = prepare(observations, labels, dt)
    components_of(record, physics)
    if stored:
        stored.require_inputs(record, physics)
        given, calibrate = given | stored.settings, stored.request["calibrate"]

    teacher, guess, taught = None, {}, record
    if physics is not None:
        guess = first_guess(physics, names)
        if calibrate:
            teacher, guess = teacher_for(record, physics, names, seed, progress), {}
            physics, taught = teacher.physics, labelled(record, teacher, seed, progress)
        physics, taught = sensed(physics, taught)
    points = grid(recipe, physics is not None, len(components_of(taught, physics)), given)
    plans = [make_plan(taught, physics, guess, recipe, seed, given, progress, at) for at in points]
    resume = stored.resume if stored else lambda fresh: (fresh, 0)
    plan, members = best_of_grid(plans, resume, stored.save if stored else None)
    if physics is not None and teacher is None:
        used = current_physics(plan, members[0].learner.parameters)
        used = used.unsensed if isinstance(used, Sensed) else used
        teacher = checked(record, used, seed, progress)
    with precision(32):
        model = examined(plan, members, teacher)
    for doubt in (*model.account.doubts, *model.account.remarks):
        warn(doubt)
    return model
