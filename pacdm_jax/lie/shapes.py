"""The check on arguments: a wrong shape could broadcast, or be indexed past its end, unnoticed."""

from ..arrays import AnyArray


def require_shape(name: str, value: AnyArray, *last: int) -> None:
    shape = getattr(value, "shape", None)
    if shape is None or shape[-len(last) :] != last:
        got = f"a {type(value).__name__}" if shape is None else f"shape {list(shape)}"
        wanted = ", ".join(map(str, last))
        raise ValueError(f"`{name}` must be an array of shape [..., {wanted}]; got {got}")
