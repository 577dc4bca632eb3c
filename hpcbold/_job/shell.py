"""The key `model.shell`: its spellings, and the keys that go with it."""

import re
import unicodedata
from typing import Any

from hpcbold._errors import InputError
from hpcbold._job import values
from hpcbold._job.schema import Model
from hpcbold._model.shells import SHELL_OF, SHELLS, orbital_names

_OTHER_NAMES = {"zx": "xz", "zy": "yz", "yx": "xy", "3z2-r2": "z2", "3z2-1": "z2"}
#: Codes order these differently, so a job has to list them.
_CUBIC = {"t2g": '["xz", "yz", "xy"]', "eg": '["z2", "x2-y2"]'}


def read_shell(value: Any, key: str) -> str | tuple[str, ...]:
    """Convert a shell's letter, or a list of different orbitals of one shell."""
    if isinstance(value, str) and _plain(value) in SHELLS:
        return _plain(value)
    if not values.is_list(value) or not len(value):
        example = _CUBIC.get(_plain(value) if isinstance(value, str) else "", _CUBIC["t2g"])
        raise InputError(
            f'{key} must be "p", "d", "f", or a list of orbitals in the order that you want, such '
            f"as {example}, not {values.shown(value)}"
        )
    names = values.tuple_of(_orbital)(value, key)
    for index, name in enumerate(names):
        if name in names[:index]:
            raise InputError(f'{key} has "{name}" twice: name each orbital once, for both spins')
        if SHELL_OF[name] != SHELL_OF[names[0]]:
            raise InputError(
                f'{key} has the {SHELL_OF[names[0]]} orbital "{names[0]}" and the '
                f'{SHELL_OF[name]} orbital "{name}": name those of one shell, or give the '
                "interaction of several as model.U_tensor"
            )
    return tuple(names)


def check_shell(model: Model) -> None:
    """Refuse keys that contradict the shell, and those that need one if there is none."""
    if model.shell is None:
        if model.slater is not None or model.spin_orbit:
            key = "spin_orbit" if model.slater is None else "slater"
            raise InputError(
                f'model.{key} needs to know the orbitals: set model.shell to "p", "d", "f", or a '
                f"list such as {_CUBIC['t2g']}"
            )
        return
    for key in "U_matrix", "U_tensor", "Uprime":
        if getattr(model, key) is not None:
            raise InputError(
                f"model.shell gives Slater's interaction, which leaves no room for model.{key}: "
                "remove one of the two"
            )
    if model.interaction == "kanamori":
        raise InputError(
            "model.shell gives Slater's interaction, not Kanamori's: remove model.interaction, or "
            "put model.orbitals in place of model.shell"
        )
    names = orbital_names(model.shell)
    if model.orbitals != len(names):
        raise InputError(
            f"model.orbitals is {model.orbitals}, but model.shell has {len(names)} "
            f"({', '.join(names)}): remove model.orbitals, or list in model.shell those you want"
        )
    _check_strength(model, SHELL_OF[names[0]])


def _check_strength(model: Model, letter: str) -> None:
    integrals = [f"F{k}" for k in range(0, len(SHELLS[letter]), 2)]  # k = 0, 2, …, 2l
    listed = f"[{', '.join(integrals)}]"
    if model.slater is None:
        if model.U is None:
            raise InputError(f"model.U is missing: set it and model.J, or model.slater = {listed}")
        return
    for key in "U", "J":
        if getattr(model, key) is not None:
            raise InputError(
                f"model.slater takes the place of model.U and model.J: remove it, or model.{key}"
            )
    if len(model.slater) != len(integrals):
        raise InputError(
            f"model.slater is {values.shape_in_words(model.slater)}, but the {letter} shell needs "
            f"the {len(integrals)} integrals {listed}"
        )


def _orbital(value: Any, key: str) -> str:
    """Convert an orbital's name, which may begin with the letter of its shell."""
    spelled = _plain(values.text(value, key))
    letter = spelled[:1] if spelled[:1] in SHELLS else ""
    bare = spelled.removeprefix(letter)
    name = _OTHER_NAMES.get(bare, bare)
    if name in SHELL_OF and letter in ("", SHELL_OF[name]):
        return name
    known = "; ".join(f"{each}: {', '.join(shell)}" for each, shell in SHELLS.items())
    raise InputError(f"{key} is {values.shown(value)}, which is no orbital. Choose from {known}")


def _plain(name: str) -> str:
    """Respell d_{x^2−y^2} and dx²-y² as dx2-y2."""
    name = unicodedata.normalize("NFKC", name[:80]).lower()
    return re.sub(r"[\s_^{}]", "", re.sub(r"[\u2010-\u2015\u2212]", "-", name))
