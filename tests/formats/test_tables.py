"""Tables as people save them, and tables that are broken."""

import gzip
import json
import re
import subprocess
import sys

import numpy as np
import pytest

from hpcbold._errors import InputError
from hpcbold._formats import tables
from hpcbold._formats.tables import read_table
from hpcbold._formats.tensor import read_tensor
from tests.formats.layouts import problem_of

VALUES = np.array([[0.25 * i, -0.5 / (i + 1), -1e-3 * 2.0**-i] for i in range(12)])
VALUES[5, 2] = -1.5e-120
CLEAN = "".join(" ".join(f"{x:.16e}" for x in row) + "\n" for row in VALUES)
COMMAS = CLEAN.replace(".", ",")
FORMS = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no-last-newline": CLEAN.rstrip(),
    "fortran": CLEAN.replace("e", "D"),
    "fortran-wide-exponent": CLEAN.replace("e-120", "-120"),
    "fortran-touching": CLEAN.replace(" ", ""),
    "fortran-complex": re.sub(r" (\S+) (\S+)", r" (\1,\2)", CLEAN),
    "commas": CLEAN.replace(" ", ","),
    "commas-and-blanks": CLEAN.replace(" ", ", "),
    "tabs": CLEAN.replace(" ", "\t"),
    "semicolons": CLEAN.replace(" ", ";"),
    "semicolons-decimal-commas": "sep=;\n" + COMMAS.replace(" ", ";").replace("\n", ";\n;;\n"),
    "tabs-decimal-commas": COMMAS.replace(" ", "\t"),
    "quoted-decimal-commas": re.sub(r"\S+", r'"\g<0>"', COMMAS).replace(" ", ","),
    "matlab": "[" + CLEAN.replace(" ", ", ").replace("\n", ";\n") + "]",
    "title": "Run 12, U = 4.0\n\ntau up down\n" + CLEAN,
    "title-of-numbers": "2 orbitals at 300 K\n" + CLEAN,
    "count": "12\n" + CLEAN,
    "data-frame": "0,1,2\n" + CLEAN.replace(" ", ","),
    "comments": "# a\n" + CLEAN.replace("\n", " ! b, 3\n\n  \n"),
    "typographic": CLEAN.replace("-", "\u2212").replace(" ", "\xa0"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.txt"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_saved_forms_read_like_the_clean_table(form, encoding, path):
    path.write_bytes(FORMS[form].encode(encoding))
    assert np.array_equal(read_table(path).values, VALUES)


def test_lines_and_names_are_those_of_the_file(path):
    path.write_bytes("Größe\n# t a b\n\n1 2 3\n\n4 5 6\n".encode("cp1252"))
    table = read_table(path)
    assert (table.names, table.where(1)) == (("t", "a", "b"), f"{path}, line 6")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("# nothing\ntau Delta\n", "empty"),
        (json.dumps({"tau": [0, 1], "Delta": [-1, -1]}), "is JSON.*save it as a table"),
        (json.dumps([{"tau": 0, "Delta": -1}], indent=1), "is JSON"),
        (json.dumps(VALUES.tolist()), "is JSON"),
        (json.dumps(VALUES.tolist(), indent=1), "is JSON"),
        ('<?xml version="1.0"?>\n<delta/>', "is XML"),
        ("the run of 3 May\n", "holds text, but no row of numbers"),
        ("0,0,0,0,\n1,1,1,1,2.5\n0,1,0,1,1.5\n", "line 1 has 4 columns"),
        ("tau,up,Notes\n#REF!,-0.5,ok\n1,-0.4,ok\n2,-0.3,ok\n", "line 2, column 1"),
        (
            "tau,up,dn,Notes\n#REF!,-0.5,-0.5,ok\n1,-0.4,-0.4,ok\n2,-0.3,-0.3,ok\n",
            "line 2, column 1",
        ),
        (
            "tau,up,dn,Notes\n0,nan,-0.5,ok\n1,-0.4,-0.4,ok\n2,-0.3,-0.3,ok\n",
            "line 2, column 2.*NaN",
        ),
        ("0 1\n1 nan\n", "line 2, column 2.*NaN"),
        ("nan nan\n1 2\n", "line 1, column 1.*NaN"),
        ("0 1\n1 -1.#IND\n2 3\n", "line 2.*NaN"),
        ("0,1\n1,#N/A\n2,3\n", "line 2"),
        ("0\t#DIV/0!\t2\n1\t2\t3\n2\t3\t4\n", "line 1, column 2.*not a number"),
        ("0,about 1,2\n1,2,3\n2,3,4\n", "line 1, column 2.*not a number"),
        ("tau,up,down\n0,,1\n1,,2\n", "column 'up' is empty"),
        ("n/a,-0.5,-0.1\n1,2,3\n2,3,4\n", "line 1, column 1.*not a number"),
        ("0 1\n1 1e999\n", "line 2.*infinite"),
        ("0 1 2\n1 2\n3 4 5\n", "line 2 has 2 columns"),
        ("0,1,2\n1,,2\n3,4,5\n", "line 2 has 2 columns"),
        ("0 1 2\n1 2 3\n3 4", "line 3.*cut off"),
        (CLEAN[:-6], "line 12.*middle of a number"),
        (CLEAN[:-2], "line 12.*middle of a number"),
        ("0 -0.5x\n1 2\n2 3\n", "line 1, column 2.*not a number"),
        ("0 1\n1 *****\n2 3\n", "line 2, column 2.*not a number"),
        ("0 1+2j\n1 2+3j\n", "two columns, Re and Im"),
        ("0 1\n\0\0\0", "damaged"),
    ],
)
def test_broken_tables_are_refused_with_the_cause(content, words, path):
    path.write_text(content)
    with pytest.raises(InputError, match=words):
        read_table(path)


@pytest.mark.parametrize("limit", ["MAX_LINES", "MAX_LINE_LENGTH", "MAX_NUMBERS"])
def test_limits(limit, path, monkeypatch):
    path.write_text(CLEAN)
    monkeypatch.setattr(tables, limit, 10)
    with pytest.raises(InputError, match=r"limit.* 10 "):
        read_table(path)


def test_a_gzipped_table_reads_and_a_cut_off_one_is_called_that(path):
    packed = gzip.compress(FORMS["title"].encode("utf-16"))
    path.write_bytes(packed)
    assert np.array_equal(read_table(path).values, VALUES)
    for content, words in (packed[:-20], "cut off"), (gzip.compress(b""), "empty"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            read_table(path)


@pytest.mark.parametrize("packed", [False, True])
def test_a_file_past_the_limit_is_refused_under_a_cap_on_memory(packed, path):
    with path.open("wb") as file:
        if packed:
            file.write(gzip.compress(b"0 1\n" * 2**21) * 2**10)
        else:
            file.truncate(8 * 2**30)
    cap = 2**29 if packed else 2**28  # unpacking holds up to the limit
    script = (
        "import resource, sys, pathlib\n"
        "from hpcbold._formats.tables import read_table\n"
        f"resource.setrlimit(resource.RLIMIT_DATA, ({cap}, {cap}))\n"
        "read_table(pathlib.Path(sys.argv[1]))"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert "InputError" in done.stderr and "256 MiB" in done.stderr


def test_tensor_files_give_the_kanamori_interaction(path, tmp_path):
    bath = {"kind": "semicircle"}
    exact = problem_of(bath, J=0.25).interaction

    def read(file):
        return problem_of(bath, U=None, U_tensor=file).interaction

    rows = ["0 0 0 0 2", "1 1 1 1 2", "0 1 0 1 1.5", "1 0 1 0 1.5"]
    rows += [f"{indices} 0.25" for indices in ("0 1 1 0", "1 0 0 1", "0 0 1 1", "1 1 0 0")]
    path.write_text("\n".join(rows))
    assert np.array_equal(read(path), exact)
    entries = np.argwhere(exact)
    rows = [f"{k} {a} {b} {d} {c} {exact[a, b, c, d]} 0" for k, (a, b, c, d) in enumerate(entries)]
    path.write_text("\n".join([str(len(rows)), *rows]))
    assert np.array_equal(read(path), exact)
    np.save(tmp_path / "U.npy", exact)
    assert np.array_equal(read(tmp_path / "U.npy"), exact)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0 1 0 1 2\n1 0 1 0 2\n", "orbitals or flavors"),
        ("1 1 1 1 2\n2 2 2 2 2\n", "count from 0"),
        ("0 0 0 0 2\n0 4 0 4 2\n", "line 2.*from 0 to 3"),
        ("0 0 0 0 2\n0 0 0 0 2\n", "line 2.*twice"),
        ("0 0 0 2\n", "4 columns"),
        ("3\n0 0 1 1 0 2 0\n1 1 0 0 1 2 0\n", "cut off"),
    ],
)
def test_doubtful_tensor_files_are_refused(content, words, path):
    path.write_text(content)
    with pytest.raises(InputError, match=words):
        read_tensor(path, 2)


def test_a_numpy_file_is_never_unpickled(tmp_path):
    np.save(tmp_path / "U.npy", np.array([{}], dtype=object))
    with pytest.raises(InputError, match="not a NumPy file of numbers"):
        read_tensor(tmp_path / "U.npy", 1)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#REF!", "#NULL!", "#VALUE!", "#N/A", "#NAME?"])
def test_a_spreadsheet_error_in_the_first_row_is_no_title(cell, tmp_path):
    (tmp_path / "t").write_text(f"i,a,b\n{cell},-0.5,-0.4\n1,-0.3,-0.2\n2,-0.2,-0.1\n3,-0.1,-0.1\n")
    with pytest.raises(InputError, match="line 2, column 1"):
        read_table(tmp_path / "t")


@pytest.mark.parametrize("header", ["tau,dn,up,", "tau,dn,up\n(1/eV),[eV^2],[eV^2]"])
def test_names_survive_a_last_separator_and_a_row_of_units(header, tmp_path):
    (tmp_path / "t").write_text(f"{header}\n0,-0.5,-0.4,\n1,-0.3,-0.2,\n2,-0.2,-0.1,\n")
    assert read_table(tmp_path / "t").names == ("tau", "dn", "up")
