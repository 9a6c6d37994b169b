"""Draw a reservoir's random weights, each matrix from a random stream of its own."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from earnet.accelerated.threads import MOST_WORKERS, side_by_side
from earnet.models.reservoir.radius import spectral_radius

TOPOLOGIES = ("random", "ring", "orthogonal")
FEWEST_UNITS = 50  # for which threads pay


def draw_weights(
    units: int, n_inputs: int, seeds: Sequence[int], connectivities: Sequence[float], topology: str
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a `W` of radius 1 and a uniform `W_in` for each seed.

    They are `(seeds, units, units)` and `(seeds, units, inputs)`.
    """
    recurrent = np.zeros((len(seeds), units, units), np.float32)
    incoming = np.empty((len(seeds), units, n_inputs), np.float32)

    def fill(r: int) -> None:
        seed = seeds[r] % 2**64
        if topology == "ring":
            recurrent[r] = np.roll(np.eye(units), 1, axis=0)
        elif topology == "orthogonal":
            axes, upper = np.linalg.qr(np.random.default_rng([seed, 1]).normal(size=(units, units)))
            recurrent[r] = axes * np.sign(upper.diagonal())  # or the draw would not be uniform
        else:
            places, values = _links(units, seed, connectivities[r])
            recurrent[r].put(places, values / _radius(units, seed, connectivities[r]))
        incoming[r] = np.random.default_rng([seed, 0]).uniform(-1, 1, (units, n_inputs))

    side_by_side(fill, range(len(seeds)), pays=units >= FEWEST_UNITS)
    return recurrent, incoming


def draw_biases(units: int, seeds: Sequence[int]) -> np.ndarray:
    """Draw a uniform bias for each seed, `(seeds, units)`."""
    streams = (np.random.default_rng([seed % 2**64, 2]) for seed in seeds)
    return np.array([stream.uniform(-1, 1, units) for stream in streams], np.float32)


@lru_cache(maxsize=MOST_WORKERS)
def _links(units: int, seed: int, connectivity: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the links' places in the flattened matrix, in order, and weights, each `(links,)`."""
    rng = np.random.default_rng([seed, 1])
    places = rng.choice(units**2, max(1, round(connectivity * units**2)), replace=False)
    order = places.argsort()
    places, values = places[order], rng.uniform(-1, 1, len(places))[order]
    if not (places % (units + 1) == 0).any() and _has_no_cycle(_matrix(units, places, values)):
        return np.append(0, places), np.append(1, values)  # or no scale could give it a radius
    return places, values


@lru_cache(maxsize=4096)
def _radius(units: int, seed: int, connectivity: float) -> float:
    return spectral_radius(_matrix(units, *_links(units, seed, connectivity)))


def _matrix(units: int, places: np.ndarray, values: np.ndarray) -> csr_array:
    """Build the sparse `(units, units)` from the links' places and weights, each `(links,)`."""
    bounds = places.searchsorted(units * np.arange(units + 1))
    return csr_array(
        (values, (places % units).astype(np.int32), bounds.astype(np.int32)), (units, units)
    )


def _has_no_cycle(weights: csr_array) -> bool:
    return connected_components(weights, connection="strong")[0] == weights.shape[0]
