"""Adding χ and G2 to the set-up of an expansion."""

from dataclasses import replace

from hpcbold._errors import InputError
from hpcbold._methods.bold import method as bold
from hpcbold._methods.resummation.description import Describer
from hpcbold._methods.resummation.expansions import is_sampled
from hpcbold._methods.resummation.two_particle import describe_chi, describe_g2
from hpcbold._model.request import Request
from hpcbold._observables.description import Description
from hpcbold._solve.limits import excess_of_table
from hpcbold._types import Tree

#: With fewer lines in a flavor, the worm measures G2 better than M⁻¹ does.
_FEWEST_LINES = 0.5


def with_request(setup: Tree, describer: Describer, request: Request) -> Tree:
    """The bare chains read what they can off their own diagrams. The companion has the rest."""
    if request.is_empty:
        return setup
    expansion, estimator = setup["expansion"], dict(setup["estimator"])
    describer, described = describer.for_expansion(expansion), Description(estimator)
    layout, known_orders = described.layout, 0
    if request.chi:
        chi = estimator["chi"] = describe_chi(describer, expansion, described.symmetries)
        samples = is_sampled(expansion) and not chi["is_read"].all()
        layout = replace(layout, reads_chi=bool(chi["is_read"].any()), samples_chi=samples)
        known_orders = chi["known_orders"]
    if request.components and is_sampled(expansion):
        g2 = estimator["G2"] = describe_g2(describer.space, request, described.symmetries)
        if len(g2["sampled"]):
            layout = replace(layout, g2_axes=(len(g2["sampled"]), *request.g2_shape[1:]))
            layout = replace(
                layout, reads_g2=setup["method"] == "segments" and _has_lines(describer)
            )
    setup = setup | {"estimator": estimator}
    estimator["layout"] = layout.to_tree()
    if not layout.has_companion:
        return setup
    companion: Tree = {}
    if expansion == "cthyb":
        if need := excess_of_table(describer.space):
            raise InputError(
                f"[measure] needs a second chain, and with blocks of up to "
                f"{describer.space.dims.max()} states {need}. Use fewer orbitals or a "
                "density-density interaction, or remove [measure]"
            )
        own, companion = bold.set_up(describer, expansion, "determinant", None)
        estimator["relative_error"] = max(estimator["relative_error"], own["relative_error"])
    return setup | {"companion": companion | {"known_orders": known_orders, "one_diagram": 0}}


def _has_lines(describer: Describer) -> bool:
    """M⁻¹ measures G2 by cutting lines. Where they are few or short, its noise has long tails."""
    return not describer.is_gapped and describer.fewest_lines > _FEWEST_LINES
