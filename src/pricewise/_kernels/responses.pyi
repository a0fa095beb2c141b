from .._core.types import Indices, Vector
from .routes import Rows

class PowerFamily:
    constant: float
    def __init__(
        self, weight: Vector, alpha: Vector, shift: Vector, minimum: Vector, room: Vector
    ) -> None: ...
    def respond(self, route_prices: Vector, rates: Vector, slopes: Vector | None, threads: int) -> float: ...
    def clear_links(
        self, matrix: Rows, links: Indices, spare: Vector, prices: Vector, route_prices: Vector
    ) -> None: ...
    def evaluate(self, rates: Vector, marginals: Vector, threads: int) -> tuple[float, float]: ...

def growth_since(before: Vector, rates: Vector) -> float: ...
def secant_slopes(
    route_prices: Vector, responses: Vector, feasible: Vector, marginals: Vector, slopes: Vector, threads: int
) -> float: ...
def response_distance(
    rates: Vector,
    responses: Vector,
    minimum: Vector,
    marginals: Vector,
    route_prices: Vector,
    elasticity: Vector,
) -> float: ...
