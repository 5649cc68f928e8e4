"""Measures of a model against the truth: horizon, distributions, energy and spectra."""

from .distributions import pdf, wasserstein
from .energy import dissipation, energy_pdf, energy_spectrum, kinetic_energy
from .prediction import horizon
from .spectra import compare_spectra, finite_time_exponents

__all__ = [
    "compare_spectra",
    "dissipation",
    "energy_pdf",
    "energy_spectrum",
    "finite_time_exponents",
    "horizon",
    "kinetic_energy",
    "pdf",
    "wasserstein",
]
