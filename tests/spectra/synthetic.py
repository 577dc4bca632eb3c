"""Spectra in closed form, their G(τ), and results made of them without any solver."""

import numpy as np

from hpcbold._statistics.estimates import Estimate
from hpcbold.analysis._result import Result

OMEGA = np.linspace(-10, 10, 4001)


def gaussians(*peaks):
    """A(ω) on OMEGA, from (weight, centre, width) of each peak."""
    return sum(w * np.exp(-(((OMEGA - c) / s) ** 2) / 2) / s for w, c, s in peaks) / np.sqrt(
        2 * np.pi
    )


def semicircles(*bands):
    """A(ω) on OMEGA, from (weight, centre, radius) of each band."""
    return sum(
        2 * w / (np.pi * r) * np.sqrt(np.maximum(1 - ((OMEGA - c) / r) ** 2, 0))
        for w, c, r in bands
    )


GAPPED = gaussians((0.4, -2.5, 0.5), (0.6, 3.0, 0.7))
METAL = gaussians((0.35, -2.5, 0.7), (0.3, 0.0, 0.25), (0.35, 2.5, 0.7))
SHARP_GAP = semicircles((0.4, -2.5, 1.5), (0.6, 3.0, 1.8))


def green_of(spectrum, tau, omega=OMEGA):
    """The G of a spectrum, for β = tau[-1]."""
    kernel = np.exp(-np.outer(tau, omega) - np.logaddexp(0, -tau[-1] * omega))
    return -np.trapezoid(kernel * spectrum, omega)


def noisy(spectrum, beta=10.0, n_tau=201, noise=1e-4, seed=0):
    """Return τ, G with independent relative noise, and its error."""
    tau = np.linspace(0, beta, n_tau)
    green = green_of(spectrum, tau)
    error = noise * np.abs(green)
    return tau, green + error * np.random.default_rng(seed).normal(size=n_tau), error


def distance(found, spectrum, column=0):
    """∫ |A − true A| dω."""
    values = np.interp(OMEGA, found.omega, found.A[:, column], left=0, right=0)
    return np.trapezoid(np.abs(values - spectrum), OMEGA)


def result_of(spectra, beta=10.0, samples=128, rank=25, noise=1e-4, **fields):
    """A result whose noise lies in `rank` smooth functions, like that of a fit in a basis."""
    generator, tau, count = np.random.default_rng(1), np.linspace(0, beta, 201), len(spectra)
    green = np.array([green_of(one, tau) for one in spectra]).T[:, :, None] * np.eye(count)
    basis = np.cos(np.outer(np.arange(rank), np.pi * tau / beta)) * np.sqrt(2 / rank)
    draws = np.einsum("sar,rt->sta", generator.normal(size=(samples + 1, count, rank)), basis)
    shifts = noise * draws[..., None] * green

    def estimate(mean):
        deviations = 1e-4 * generator.normal(size=(samples, *np.shape(mean)))
        return Estimate(np.asarray(mean), deviations, np.zeros(np.shape(mean)))

    poles = 1 / (1j * np.arange(1, 33))[:, None, None] * np.eye(count)
    quantities = {
        "G_tau": Estimate(
            green + shifts[0] * (samples > 0), shifts[1:] / np.sqrt(max(samples, 1)), -1e-7 * green
        ),
        "G_iw": estimate(poles),
        "Sigma_iw": estimate(3 * np.eye(count) + 9 * poles),
        "density": estimate(-green[-1].diagonal()),
        "density_density": estimate(np.full((count, count), 0.1)),
        "sign": estimate(0.9),
        "order_histogram": estimate(np.ones((count, 1)) * 0.5 ** np.arange(1, 9)),
    }
    usual = {
        "job": {"model": {"beta": beta, "U": 6.0}},
        "problem": {"beta": beta},
        "expansion": "bold-nca" if samples else "nca",
        "seeds": (1,),
        "quantities": quantities,
        "G_nca": 0.9 * green,
        "diagnostics": {},
        "warnings": {},
        "samples": (),
    }
    return Result(**usual | fields)
