"""Measures of a model against the truth: horizon, distributions, energy and spectra."""

from .distributions import pdf, wasserstein
from .energy import dissipation, energy_pdf, energy_spectrum, kinetic_energy
from .prediction import horizon
from .spectra import compare_spectra

__all__ = [
    "compare_spectra",
    "dissipation",
    "energy_pdf",
    "energy_spectrum",
    "horizon",
    "kinetic_energy",
    "pdf",
    "wasserstein",
]
