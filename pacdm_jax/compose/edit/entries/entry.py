"""One number of a mechanism, which `parameterize` can make a parameter of."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from ....kernel.expression import Scalar


class Entry(NamedTuple):
    value: float
    claims: list[Hashable]  # what it sets, and no other entry may
    add: Callable[[Scalar], None]  # adds a change to it
