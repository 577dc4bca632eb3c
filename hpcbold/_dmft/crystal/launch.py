"""The launch of a crystal's loop, which has a lattice to read and to recognise."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcbold._dmft.crystal.survey import Survey, survey
from hpcbold._model.hybridization import Hybridization
from hpcbold._solve.launch import JobLaunch
from hpcbold._solve.limits import check_size
from hpcbold._types import Tree


class CrystalLaunch(JobLaunch):
    """Once it is open, rank 0 has the `survey`."""

    survey: Survey

    def check(self) -> None:
        super().check()
        with self.report.doing("the lattice without interaction"):
            self.survey = survey(self.job, self.report.note, self._warn, self.problem.bosons)
            for pattern in self.survey.patterns.values():  # what mixes the flavors makes blocks
                mixing = np.tensordot(np.sqrt(np.arange(1, len(pattern) + 1)), pattern, 1)
                bath = Hybridization(self.problem.beta, np.zeros(1), mixing[None])
                check_size(replace(self.problem, hybridization=bath), self.job.solver)

    def take_up(
        self, source: Path, saved: Tree, chains: Iterator[bytes]
    ) -> tuple[Tree, Iterator[bytes]]:
        """The numbers of the Hamiltonian decide, so its file may move."""
        taken = super().take_up(source, saved, chains)
        if self.loop:
            now = self.survey.cell.hamiltonian.matrices
            self.survey = Survey.from_tree(self.loop["state"]["survey"])
            then = self.survey.cell.hamiltonian.matrices
            if now.shape != then.shape or not np.allclose(now, then, rtol=0, atol=1e-12):
                raise self.another_job(source, ["the content of dmft.path differs"])
        return taken

    def _warn(self, text: str) -> None:
        self.report.warn(text)
        self._keep_warning("lattice", text)
