"""The figures of docs/plots.md: python benchmarks/gallery.py"""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from report import IMAGES
from tiny import sized

import chaosrecon as cr


def two_panels():
    return plt.subplots(1, 2, figsize=(9, 3.1), layout="constrained")[1]


def spectra():
    left, right = two_panels()
    lorenz96, lorenz63 = cr.systems.lorenz96(), cr.systems.lorenz63()
    short, long = (cr.lyapunovspectrum(lorenz96, T, 10) for T in (100, sized(5000, 100)))
    cr.plot.spectrum(short, reference=long, ax=left)
    grid = {"rho": np.linspace(10, 170, sized(400, 4))}
    cr.plot.sweep(cr.sweep(lambda rho: cr.remake(lorenz63, rho=rho), grid, T=500, k=2), ax=right)
    return left


def comparison():
    system = cr.systems.kuramoto_sivashinsky()
    start = cr.trajectory(system, 300).state.values[-1]
    nudge = 0.02 * np.sin(7 * np.linspace(0, 2 * np.pi, start.size, endpoint=False))
    runs = [cr.trajectory(cr.remake(system, u0), 120) for u0 in (start, start + nudge)]
    return cr.plot.comparison(*runs)[0]


def densities():
    left, right = two_panels()
    system = cr.systems.lorenz63()
    runs = {f"ρ = {rho}": cr.trajectory(cr.remake(system, rho=rho), 2000) for rho in (28, 35)}
    cr.plot.pdf(cr.statistics.pdf(runs), components="z", ax=left)
    cr.plot.angles(cr.covariant_vectors(system, 2000, pairs=[(1, 2), (1, 3), (2, 3)]), ax=right)
    return left


if __name__ == "__main__":
    for draw in (spectra, comparison, densities):
        path = IMAGES / f"plots_{draw.__name__}.png"
        draw().figure.savefig(path, dpi=80)
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)  # a third the size
