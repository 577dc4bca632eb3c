"""What a job in real time may say, and how the rest is refused."""

from pathlib import Path

import numpy as np
import pytest

import hpcbold
from hpcbold._job.reader import job_to_dict, read_job
from tests.real_time.exact import solve
from tests.real_time.models import KANAMORI, ONE_ORBITAL, SPIN_MIXING, anderson_dot, poles
from tests.support.reference import REPOSITORY

DOT = anderson_dot() | {"run": {"steps": 1}}
LEAD = DOT["leads"][0]
FLAT = {"kind": "flat", "gamma": 0.5, "half_bandwidth": 10.0}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"leads": []}, "no lead"),
        ({"leads": 3}, r"headed by \[\[leads\]\]"),
        ({"lead": [LEAD]}, r"did you mean \[\[leads\]\]"),
        ({"realtime": {}}, r"did you mean \[real_time\]"),
        ({"leads": [LEAD | {"gamma": -0.5}]}, r"leads\[0\].gamma must not be negative"),
        ({"leads": [LEAD | {"gamma": 0}]}, "no lead is coupled"),
        ({"leads": [LEAD, LEAD | {"mu": 1}]}, r"did you mean leads\[1\].potential"),
        ({"leads": [{"gamma": 1}]}, r"leads\[0\].kind is missing"),
        ({"leads": [{"kind": "flat", "gamma": 1}]}, r"leads\[0\].half_bandwidth is missing"),
        ({"leads": [LEAD | {"width": 1e7}]}, "narrow the widest lead"),
        ({"leads": [poles([1.0], [0.3], 0.0)]}, "t_max is missing"),
        ({"leads": [poles([1.0], [0.3, 0.2], 0.0)]}, r"leads\[0\].couplings is a list of 2"),
        ({"leads": [{"kind": "file", "path": "absent.txt"}]}, "absent.txt"),
        ({"bath": FLAT}, "take the place of"),
        ({"leads": None, "bath": {"kind": "array", "values": [-0.5, -0.5]}}, "imaginary time"),
        ({"dmft": {}}, "loop in imaginary time"),
        ({"measure": {"chi": True}}, "is for imaginary time"),
        ({"bosons": {"energies": [1.0], "couplings": [0.5]}}, "is for imaginary time"),
        ({"solver": {"expansion": "nca"}}, "real_time.order to 1"),
        ({"run": {}}, "when to finish"),
        ({"real_time": {"tmax": 1}}, "did you mean real_time.t_max"),
        ({"real_time": {"t_max": 1, "initial": [1]}}, "it needs 2"),
        ({"real_time": {"t_max": 1, "initial": [2, 0]}}, "between 0 and 1"),
        ({"real_time": {"initial": [1, 0]}}, "set real_time.t_max too"),
        ({"real_time": {"t_max": 1e8}}, "too many steps"),
        ({"real_time": {"omega_max": 1e7}}, "real_time.omega_max"),
        ({"real_time": {"order": 40}}, "cannot fit"),
        ({"model": {"beta": 1, "U": 1, "orbitals": 4}}, "past the limit of 3"),
        (SPIN_MIXING | {"real_time": {"t_max": 2, "order": 7}}, "cannot fit"),
        (ONE_ORBITAL | {"real_time": {"t_max": 1e5}}, "lower real_time.t_max"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(hpcbold.InputError, match=message):
        hpcbold.solve(DOT | change)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-1 0.5\n0 -0.5\n1 0.5\n", "line 2: Γ is -0.5.*cannot be negative"),
        ("-1 0.5\n2 0.5\n1 0.5\n", "line 3: ω turns back"),
        ("-1 1 1 1\n1 1 1 1\n", "ω and then Γ"),
        ("-1 1 0\n1 1 0\n", "no lead reaches flavor 1"),
    ],
)
def test_a_bad_table_is_refused(text, message):
    Path("gamma.txt").write_text(text)
    with pytest.raises(hpcbold.InputError, match=message):
        hpcbold.solve(DOT | {"leads": [{"kind": "file", "path": "gamma.txt"}]})


def test_a_spreadsheets_table_of_two_rows_is_a_flat_band():
    Path("gamma.csv").write_bytes(
        "\ufeffMy lead\r\nomega;Gamma\r\n-10,0;0,5\r\n10,0;0,5\r\n".encode()
    )
    bands = {"kind": "file", "path": "gamma.csv"}, FLAT
    table, flat = (solve(anderson_dot(band=band, order=1, n_omega=0)) for band in bands)
    np.testing.assert_allclose(table.steady_current.mean, flat.steady_current.mean, rtol=1e-4)


def test_a_job_survives_its_plain_form_and_typed_objects():
    plain = job_to_dict(read_job(KANAMORI, need_limit=False))
    assert job_to_dict(read_job(plain, need_limit=False)) == plain
    lead = hpcbold.Lead("flat", potential=1.0, gamma=0.5, half_bandwidth=10.0)
    typed = hpcbold.Job(
        hpcbold.Model(1.0, U=8.0), leads=[lead], real_time=hpcbold.RealTime(order=1)
    )
    assert job_to_dict(read_job(typed))["leads"] == [FLAT | {"potential": 1.0}]


def test_set_reaches_one_lead_or_all():
    words = ["leads[1].potential=-1", "leads.gamma=0.2", "real_time.order=3"]
    job = read_job(REPOSITORY / "jobs" / "dot.toml", words)
    assert [(lead.potential, lead.gamma) for lead in job.leads] == [(2, 0.2), (-1, 0.2)]
    assert job.real_time.order == 3
    with pytest.raises(hpcbold.InputError, match="names no lead"):
        read_job(REPOSITORY / "jobs" / "dot.toml", ["leads[2].gamma=1"])
