"""Cool a local moment in a metal, and draw how Curie's law turns into Pauli's.

Usage: python screened_moment.py [SECONDS [LOWEST_TEMPERATURE]]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import hpcbold

TEMPERATURES = [1 / beta for beta in (0.5, 1, 2, 4, 8, 16, 32, 64, 100)]


def susceptibility(temperature: float, seconds: float) -> tuple[float, float, float]:
    """Return the static χ of S_z, its error, and ⟨S_z²⟩."""
    result = hpcbold.solve(
        {
            "model": {"beta": 1 / temperature, "U": 5.0},  # half filling, since no mu is given
            "bath": {"kind": "flat", "half_bandwidth": 10.0, "gamma": 0.8},
            "measure": {"chi": True},
            "solver": {"expansion": "cthyb"},
            "run": {"time": seconds, "seed": 1},
        }
    )
    static = result.quantities["chi_spin_iw"]
    return static.mean[0], static.error[0], result.quantities["chi_spin_tau"].mean[0]


def main(seconds: str = "5", lowest: str = "0") -> None:
    wanted = [t for t in TEMPERATURES if t >= float(lowest)]
    rows = np.array([(t, *susceptibility(t, float(seconds))) for t in wanted])
    np.savetxt("moment.txt", rows, header="T chi error Sz_squared")
    temperature, chi, error, moment = rows.T
    left, right = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")[1]
    left.errorbar(temperature, chi, error, marker="o", label="hpcbold")
    left.plot(temperature, moment / temperature, "--", label=r"Curie: $\langle S_z^2\rangle / T$")
    left.axhline(chi[-1], linestyle=":", color="grey", label="Pauli: a constant")
    left.set(xlabel="T", ylabel="χ", xscale="log", yscale="log", ylim=(None, 4 * chi.max()))
    right.errorbar(temperature, temperature * chi, temperature * error, marker="o", label="T χ")
    right.plot(temperature, moment, "--", label=r"$\langle S_z^2\rangle$")
    right.set(xlabel="T", xscale="log", ylim=(0, 0.25))
    left.legend()
    right.legend()
    plt.savefig("moment.png", dpi=100)
    print("wrote moment.txt and moment.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
