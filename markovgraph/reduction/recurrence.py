"""The law of any jump chain, by the elimination of Grassmann, Taksar and Heyman."""

import math

import numpy as np

from markovgraph._compile.decorators import kernel
from markovgraph._compile.small import by_size
from markovgraph._support.types import Floats, Ints
from markovgraph.network.network import Network
from markovgraph.network.scaled import Scaled
from markovgraph.reduction.factors import factorise, too_deep
from markovgraph.reduction.fronts import Triangles
from markovgraph.reduction.moments import pack
from markovgraph.reduction.plan import plan_elimination

_ATTEMPTS = 8


def recurrent_weights(network: Network, edges: Ints, piece: Ints, max_memory: float) -> Scaled:
    """Return weights in proportion to the visits to each state, within each piece.

    `piece` numbers the strongly connected pieces from 0, and `edges` lists the edges within them.
    """
    source, target, rate = network.source[edges], network.target[edges], network.rate[edges]
    entries = pack(rate / np.bincount(source, rate, len(network))[source])
    root = np.empty(piece.max() + 1, np.int64)
    root[piece] = np.arange(len(network))
    for _ in range(_ATTEMPTS):
        eliminated = np.ones(len(network), bool)
        eliminated[root] = False
        plan = plan_elimination(source, target, eliminated, max_memory=max_memory)
        factors = factorise(plan, source, target, entries, max_memory=max_memory)
        deep = factors.too_deep()
        if not deep.size:
            weight = Scaled(np.full(len(network), 0.5), np.zeros(len(network), np.int64))
            by_size(_weigh, plan.size)(factors.triangles, weight.mantissa, weight.exponent)
            return weight.take(plan.position)
        # A state that all but never reaches the root is far heavier, and makes a better one.
        root[piece[deep]] = deep
    raise too_deep(network.states[deep[0]])


@kernel(_nrt=False)
def _weigh(factors: Triangles, mantissa: Floats, exponent: Ints) -> None:
    """Balance what enters each pivot from later states with what leaves it for them."""
    for pivot in range(len(factors.leaving) - 1, -1, -1):
        total, scale = 0.0, -(2**40)
        for slot in range(factors.offsets[pivot], factors.offsets[pivot + 1]):
            term, power = math.frexp(factors.entry[slot] * mantissa[factors.later[slot]])
            power += int(exponent[factors.later[slot]])
            if term > 0:
                if power > scale:
                    total, scale = math.ldexp(total, max(scale - power, -2000)), power
                total += math.ldexp(term, max(power - scale, -2000))
        mantissa[pivot], power = math.frexp(total / factors.leaving[pivot])
        exponent[pivot] = scale + power
