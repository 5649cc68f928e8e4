"""The evidence on a model that had observations alone, gathered while the record is at hand."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ...series import stationarity
from ...series.local_maps import local_maps
from ...systems.evidence import WEAK_CHAOS
from ..model import FitReport, Model
from ..network.lstm import LSTM
from ..training.plan import Plan
from ..verdict.evidence import Measured, NetworkEvidence
from ..verdict.learned import is_chaotic_along
from ..verdict.measured import is_deterministic, needs_twins
from .conditional_exponents import along_record
from .error_growth import error_growth
from .twins import twin_misses

#: The most twins that are trained.
_TWINS = 2


def witnessed(
    report: FitReport, plan: Plan, networks: Sequence[tuple[Model, LSTM]], astray: str
) -> FitReport:
    """`report` with the evidence added. `astray` is its doubt on the free runs, if it has one.

    Each network is given as a model, and as it was trained.
    """
    record, dt = plan.record, networks[0][0].dt
    alongs = [along_record(model, lstm, plan, report.modes) for model, lstm in networks]
    noise, unexplained = np.median([error_growth(lstm, plan) for _, lstm in networks], axis=0)
    change = stationarity.find_change(record.inputs, record.scale)
    notice = stationarity.describe(change, record) if change else ""
    measured = Measured(
        tuple(along.exponent for along in alongs),
        tuple(along.stderr for along in alongs),
        float(noise),
        float(unexplained / dt),
        notice if change and change.severe else "",
        local_maps(record.inputs, record.scale, record.dt),
    )
    doubts, remarks = report.doubts, [notice] * (not measured.change)
    if measured.change:
        # This fault causes whatever else looks wrong, so other advice would mislead.
        doubts = (notice,)
    elif astray and is_deterministic(measured):
        doubts = tuple(doubt for doubt in doubts if doubt != astray)
        remarks.append(f"{astray} Its exponents along the data do not depend on that.")
    leading = np.mean([(along.exponent[0], along.stderr[0]) for along in alongs], axis=0)
    along_data = float(leading[0]), float(leading[1])
    chaotic = is_chaotic_along(NetworkEvidence(along_data=along_data, duration=report.duration))
    if not (chaotic or doubts):
        # SciPy's signal tools are slow to import, and most fits never need them.
        from ...series.lines import has_continuum

        time = np.arange(len(record.inputs), dtype=float)
        if any(has_continuum(time, y) for y in record.inputs.T):
            doubts = (WEAK_CHAOS,)
    # Twins cost as much as the fit, and are spared where they could change no trusted number.
    if chaotic and needs_twins(measured) and not doubts:
        misses = twin_misses(plan, networks[:_TWINS], along_data[0], measured.noise)
        measured = measured._replace(twins=misses)
    return dataclasses.replace(
        report,
        doubts=doubts,
        remarks=tuple(filter(None, remarks)),
        along_data=along_data,
        along=alongs[0],
        measured=measured,
    )
