"""The connected components of a list of edges."""

import numpy as np

from markovgraph._support.types import Ints


def components(count: int, source: Ints, target: Ints, connection: str = "weak") -> Ints:
    """Number each state's component: joined by any edges ("weak"), or both ways ("strong")."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    links = csr_array((np.ones(len(source), bool), (source, target)), (count, count))
    return connected_components(links, connection=connection)[1]
