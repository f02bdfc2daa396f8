"""Reversible Markov chains as NetworkX graphs: elimination, first passage and diffusion."""

# ruff: noqa: F401
from typing import TYPE_CHECKING

from markovgraph._support.lazy import lazy_names
from markovgraph._version import __version__

if TYPE_CHECKING:
    from markovgraph import models, plot
    from markovgraph.errors import (
        ConvergenceWarning,
        MarkovGraphError,
        NotReversibleError,
        TooLargeError,
    )
    from markovgraph.estimation.estimate import estimate
    from markovgraph.estimation.events.recorder import Recorder
    from markovgraph.estimation.measurement import Measurement
    from markovgraph.estimation.results import Coefficient, Curve, Estimate
    from markovgraph.exact.curve import diffusion_curve
    from markovgraph.exact.diffusion import Diffusion, diffusion
    from markovgraph.exact.driven import DriftDiffusion, drift_diffusion
    from markovgraph.exact.equilibrium import stationary_distribution
    from markovgraph.exact.flux import ReactiveFlux, reactive_flux
    from markovgraph.exact.kinetics.distribution import (
        FirstPassageDistribution,
        first_passage_distribution,
    )
    from markovgraph.exact.kinetics.response import diffusion_spectrum, mean_square_displacement
    from markovgraph.exact.landscapes.coarse import coarse_grain
    from markovgraph.exact.landscapes.metastability import metastable_sets
    from markovgraph.exact.landscapes.pathways import Pathway, pathways
    from markovgraph.exact.passage import committor, first_passage_variance, mean_first_passage_time
    from markovgraph.exact.reversibilisation import make_reversible
    from markovgraph.exact.sensitivity import Sensitivity, sensitivity
    from markovgraph.exact.spectrum import relaxation_times
    from markovgraph.io.events.logs import estimate_from_events
    from markovgraph.io.formats import read, write
    from markovgraph.network.build import add_transition, build_network
    from markovgraph.network.model import Model, Transition
    from markovgraph.network.network import Network
    from markovgraph.network.reversibility import check_reversible
    from markovgraph.plot.networks.drawing import draw, draw_reduction
    from markovgraph.reduction.absorbing import AbsorbingChain, absorbing_chain
    from markovgraph.reduction.eliminate import eliminate
    from markovgraph.reduction.saddles import Saddle, insert_saddles
    from markovgraph.sampling.arrays.model import ArrayModel
    from markovgraph.sampling.paths.passage import first_passage_times
    from markovgraph.sampling.paths.simulate import Trajectory, simulate

_EXPORTS = {
    "errors": ["ConvergenceWarning", "MarkovGraphError", "NotReversibleError", "TooLargeError"],
    "network.build": ["add_transition", "build_network"],
    "network.model": ["Model", "Transition"],
    "network.network": ["Network"],
    "network.reversibility": ["check_reversible"],
    "reduction.absorbing": ["AbsorbingChain", "absorbing_chain"],
    "reduction.eliminate": ["eliminate"],
    "reduction.saddles": ["Saddle", "insert_saddles"],
    "exact.curve": ["diffusion_curve"],
    "exact.diffusion": ["Diffusion", "diffusion"],
    "exact.equilibrium": ["stationary_distribution"],
    "exact.flux": ["ReactiveFlux", "reactive_flux"],
    "exact.passage": ["committor", "first_passage_variance", "mean_first_passage_time"],
    "exact.reversibilisation": ["make_reversible"],
    "exact.driven": ["DriftDiffusion", "drift_diffusion"],
    "exact.kinetics.distribution": ["FirstPassageDistribution", "first_passage_distribution"],
    "exact.kinetics.response": ["diffusion_spectrum", "mean_square_displacement"],
    "exact.landscapes.coarse": ["coarse_grain"],
    "exact.landscapes.metastability": ["metastable_sets"],
    "exact.landscapes.pathways": ["Pathway", "pathways"],
    "exact.sensitivity": ["Sensitivity", "sensitivity"],
    "exact.spectrum": ["relaxation_times"],
    "sampling.arrays.model": ["ArrayModel"],
    "sampling.paths.passage": ["first_passage_times"],
    "sampling.paths.simulate": ["Trajectory", "simulate"],
    "estimation.estimate": ["estimate"],
    "io.events.logs": ["estimate_from_events"],
    "estimation.events.recorder": ["Recorder"],
    "estimation.measurement": ["Measurement"],
    "estimation.results": ["Coefficient", "Curve", "Estimate"],
    "io.formats": ["read", "write"],
    "plot.networks.drawing": ["draw", "draw_reduction"],
}
__all__, __getattr__, __dir__ = lazy_names(__name__, _EXPORTS, ["models", "plot"])
