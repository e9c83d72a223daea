"""Rigid transforms, SE(3): exponential, logarithm, adjoint and inverse left Jacobian."""

from jaxtyping import Float

from ..arrays import AnyArray, matmul, matvec, namespace, require_shape
from . import coefficients, so3

__all__ = ["ad", "adjoint", "exp", "inverse", "inverse_left_jacobian", "log", "split", "transform"]

Twist = Float[AnyArray, "*batch 6"]
Transform = Float[AnyArray, "*batch 4 4"]
TwistMap = Float[AnyArray, "*batch 6 6"]


def transform(rotation: so3.Matrix, translation: so3.Vector) -> Transform:
    """The pose of a rotation and a translation that have the same batch axes."""
    require_shape("rotation", rotation, 3, 3)
    require_shape("translation", translation, 3)
    xp = namespace(rotation, translation)
    top = xp.concatenate([rotation, translation[..., None]], axis=-1)
    bottom = xp.broadcast_to(xp.asarray([0, 0, 0, 1], dtype=top.dtype), (*top.shape[:-2], 1, 4))
    return xp.concatenate([top, bottom], axis=-2)


def split(pose: Transform) -> tuple[so3.Matrix, so3.Vector]:
    """The rotation and the translation."""
    require_shape("pose", pose, 4, 4)
    return pose[..., :3, :3], pose[..., :3, 3]


def inverse(pose: Transform) -> Transform:
    """The parent, seen from the frame `pose`."""
    rotation, translation = split(pose)
    return transform(rotation.mT, -matvec(rotation.mT, translation))


def exp(twist: Twist) -> Transform:
    """The pose reached by following `twist` for a unit of time."""
    w, v = _halves(twist)
    return transform(so3.exp(w), matvec(so3.left_jacobian(w), v))


def log(pose: Transform) -> Twist:
    """The principal logarithm: its angular part has length at most pi."""
    rotation, translation = split(pose)
    w = so3.log(rotation)
    v = matvec(so3.inverse_left_jacobian(w), translation)
    return namespace(w).concatenate([w, v], axis=-1)


def adjoint(pose: Transform) -> TwistMap:
    """Ad: carries a twist from the frame `pose` to its parent."""
    rotation, translation = split(pose)
    return _lower_triangular(rotation, matmul(so3.hat(translation), rotation))


def ad(twist: Twist) -> TwistMap:
    """The matrix of the Lie bracket with `twist`."""
    return _lower_triangular(*map(so3.hat, _halves(twist)))


def inverse_left_jacobian(twist: Twist) -> TwistMap:
    """J_l^-1, in closed form: the sum of the paper's Bernoulli series in `ad(twist)`."""
    w, v = _halves(twist)
    squared = so3.squared_angle(w)
    pitch = (w * v).sum(-1)[..., None, None]
    # The lower block is the derivative of the diagonal one along v.
    lower = (
        -0.5 * so3.hat(v)
        + coefficients.cotangent(squared) * (so3.hat_product(w, v) + so3.hat_product(v, w))
        + 2 * pitch * coefficients.cotangent_slope(squared) * so3.hat_product(w, w)
    )
    return _lower_triangular(so3.inverse_left_jacobian(w), lower)


def _halves(twist: Twist) -> tuple[so3.Vector, so3.Vector]:
    require_shape("twist", twist, 6)
    return twist[..., :3], twist[..., 3:]


def _lower_triangular(diagonal: so3.Matrix, lower: so3.Matrix) -> TwistMap:
    xp = namespace(diagonal)
    return xp.block([[diagonal, xp.zeros_like(diagonal)], [lower, diagonal]])
