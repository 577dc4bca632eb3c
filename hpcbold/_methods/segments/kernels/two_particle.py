"""G2 of a configuration of Z, from N = M⁻¹. With A(ν, ν′) = Σ_ji exp(iν e_j) N_ji exp(−iν′ s_i),

    β G2_abcd = δ_ab δ_cd A_a(ν + ω, ν) A_c(ν′, ν′ + ω) − δ_bc δ_ad A_b(ν + ω, ν′ + ω) A_a(ν′, ν)

That misses nothing here: no other component has a trace, and segments never make det M vanish.
"""

import cmath
import math

from hpcbold._methods.common.kernels.jit import inline, outline
from hpcbold._methods.common.kernels.quads import QUAD, load, store
from hpcbold._methods.segments.kernels.state import Frequencies
from hpcbold._model.fock import ANNIHILATE, CREATE
from hpcbold._types import Array


@outline
def _add(target: Array, factor: complex, one: Array, other: Array) -> None:
    """Add factor × one × other, entry by entry."""
    whole = len(target) & ~3
    for i in range(0, whole, QUAD):
        store(target, i, load(target, i) + factor * (load(one, i) * load(other, i)))
    for i in range(whole, len(target)):
        target[i] += factor * (one[i] * other[i])


@inline
def _write_phases(target: Array, lowest: int, angle: float) -> None:
    """Write exp(i (2n + 1) angle), from n = `lowest` on."""
    phase, step = cmath.rect(1.0, (2 * lowest + 1) * angle), cmath.rect(1.0, 2 * angle)
    for n in range(len(target)):
        target[n], phase = phase, phase * step


@outline
def measure_g2(
    beta: float,
    flavors: Array,
    ends: Array,
    inverse: Array,
    room: Frequencies,
    g2: Array,
    sign: float,
) -> None:
    count, spectra, ones = g2.shape[2], room.spectra, room.rows[0]
    row, phases, unit = room.rows[1], room.rows[2], math.pi / beta
    for a in range(len(flavors)):
        for n in range(len(row)):
            for other in range(len(row)):
                spectra[a, n, other] = 0
        for i in range(flavors[a].lines):
            _write_phases(room.creators[i], -count // 2, -unit * ends[a, CREATE, i])
        for j in range(flavors[a].lines):
            for n in range(len(row)):
                row[n] = 0
            for i in range(flavors[a].lines):
                _add(row, complex(inverse[a, j, i]), room.creators[i], ones)
            _write_phases(phases, -count // 2, unit * ends[a, ANNIHILATE, j])
            for n in range(len(row)):
                _add(spectra[a, n], phases[n], row, ones)
    for member in range(len(room.members)):
        a, b, c, d, number = room.members[member]
        factor, target = sign * room.shares[member] / beta, g2[number]
        for m in range(len(target) if a == b and c == d else 0):
            for n in range(count):
                row[n] = spectra[c, n, n + m]
            for n in range(count):
                _add(target[m, n], factor * spectra[a, n + m, n], row, ones)
        for n in range(count if b == c and a == d else 0):
            for other in range(count):
                row[other] = spectra[a, other, n]
            for m in range(len(target)):
                _add(target[m, n], complex(-factor), spectra[b, n + m][m:], row)
