"""The names above the columns of a table, and what each of them says."""

import re
from dataclasses import dataclass

_BRACKETS = re.compile(r"\([^()]*+\)|\[[^][]*+\]")
_UNIT = re.compile(r"\s[(\[][^][()]*+[)\]]$|[(\[](?:1/)?(?:m?eV|Ry|Ha|K)\b[^][()]*+[)\]]$")
_ARGUMENT = re.compile(r"[(\[]\s?(?:tau|τ|t|i?_?(?:omega|[wω])_?n?)\s?[)\]]", re.I)
#: Words may touch, as in ReDelta, DeltaUp or up0.
_WORD = re.compile(r"[Δδ↑↓]|[0-9]+|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]")
_TOUCHING = re.compile(r"(?i)delta(?=up|d[now])|\b(?:re|im)(?=delta|hyb)")
#: dG and dDelta are the errors of G and Δ.
_DIFFERENTIAL = re.compile(r"(?<![^\W_])d(?=(?:[gG]|[dD]elta|Δ)(?![a-z]))")
_GRIDS = {
    "tau": re.compile(r"(?:im(?:ag(?:inary)?)?)?(?:tau|τ|times?|t)s?").fullmatch,
    "matsubara": re.compile(
        r"i?(?:omega|[wω])n?|(?:matsubara)?freq(?:uency|uencies)?|matsubara"
    ).fullmatch,
}
_MEANINGS = {
    "delta": "delta δ hyb hybr hybridization hybridisation",
    "other function": "g gf green gtau giw sig sigma",
    "error": "err error errors std stderr stddev sd uncertainty",
    "remark": "remark remarks comment comments note notes status source label date description",
    "re": "re real",
    "im": "im imag imaginary",
    "up": "up ↑",
    "down": "down dn do dw ↓",
    "filler": "tau τ iw spin part",
}
_MEANING = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()}


@dataclass(frozen=True)
class Name:
    """A name such as Im_Delta_xy_dn, taken apart."""

    meanings: frozenset[str]  # keys of _MEANINGS
    label: tuple[str, ...]  # the other words, which tell an orbital or an element
    axis: str | None = None  # "tau" or "matsubara", for the name of a grid

    @classmethod
    def of(cls, text: str) -> "Name":
        text = _ARGUMENT.sub(" ", _UNIT.sub("", text[:200].strip()))
        text = _DIFFERENTIAL.sub("error ", text)
        words = [word.lower() for word in _WORD.findall(_TOUCHING.sub(r"\g<0> ", text))]
        for axis, matches in _GRIDS.items():
            if matches("".join(words)) and text != "T":  # which is a temperature
                return cls(frozenset(), (), axis)
        meanings, label = set[str](), list[str]()
        for word in words:
            meaning = _MEANING.get(word)
            # In t2g, e_g and Delta_sigma, what looks like a function names an orbital.
            is_orbital = "delta" in meanings or (label and len(label[-1]) == 1)
            if meaning is None or (meaning == "other function" and is_orbital):
                label.append(word)
            else:
                meanings.add(meaning)
        return cls(frozenset(meanings - {"filler"}), tuple(label))

    def says(self, *meanings: str) -> bool:
        return not self.meanings.isdisjoint(meanings)

    @property
    def spin(self) -> int | None:
        return int(self.says("down")) if self.says("up") != self.says("down") else None

    @property
    def flavor(self) -> tuple[str | int, ...]:
        """What tells this column's flavor from others, if anything."""
        return self.label if self.spin is None else (*self.label, self.spin)

    @property
    def is_data(self) -> bool:
        """Whether the column must hold numbers."""
        return bool(self.axis or self.meanings) and not self.says("remark")


def split_header(line: str) -> tuple[str, ...]:
    """Return the names in a line; a row of units in brackets has none."""
    line = line.strip().lstrip("#!%/ ").rstrip(";,")
    if not re.sub(r"[\s;,\"'-]", "", _BRACKETS.sub("", line)):
        return ()
    if re.search(r"[;,\t]", _BRACKETS.sub("", line)):
        fields = re.split(r"[;,\t](?![^][()]{0,20}+[)\]])", line)
    else:  # a unit belongs to the name before it
        fields = re.findall(r'"[^"]*+"|\S++(?: [(\[][^][()]{0,20}+[)\]](?!\S))?', line)
    return tuple(re.sub(r"^[0-9]{1,3}:(?=\D)", "", field.strip(" \"'")) for field in fields)
