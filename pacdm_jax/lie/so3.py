"""Rotations, SO(3): exponential, logarithm, left Jacobian and quaternions."""

from jaxtyping import Float

from ..arrays import AnyArray, identity_like, namespace, polynomial, require_shape
from . import coefficients

__all__ = ["exp", "hat", "inverse_left_jacobian", "left_jacobian", "log"]

Vector = Float[AnyArray, "*batch 3"]
Matrix = Float[AnyArray, "*batch 3 3"]
Quaternion = Float[AnyArray, "*batch 4"]  # (w, x, y, z)

# Of tan(angle / 2) squared: ten terms of the arctangent's series are exact below it.
LOG_SERIES_LIMIT = 1e-2
_ARCTANGENT = [(-1) ** k / (2 * k + 1) for k in range(10)]


def hat(w: Vector) -> Matrix:
    """The matrix of the cross product with `w`."""
    require_shape("w", w, 3)
    xp = namespace(w)
    x, y, z = w[..., 0], w[..., 1], w[..., 2]
    o = xp.zeros_like(x)
    return xp.stack([o, -z, y, z, o, -x, -y, x, o], axis=-1).reshape(*x.shape, 3, 3)


def squared_angle(w: Vector) -> Float[AnyArray, "*batch 1 1"]:
    require_shape("w", w, 3)
    return (w * w).sum(-1)[..., None, None]


def hat_product(a: Vector, b: Vector) -> Matrix:
    """hat(a) hat(b)."""
    outer = b[..., :, None] * a[..., None, :]
    return outer - (a * b).sum(-1)[..., None, None] * identity_like(outer)


def _quadratic(w: Vector, linear: AnyArray | float, quadratic: AnyArray) -> Matrix:
    skew = hat(w)
    return identity_like(skew) + linear * skew + quadratic * hat_product(w, w)


def exp(w: Vector) -> Matrix:
    """The rotation about `w` by its length."""
    squared = squared_angle(w)
    return _quadratic(w, coefficients.sine(squared), coefficients.versine(squared))


def left_jacobian(w: Vector) -> Matrix:
    """Maps the rate of `w` to the angular velocity of `exp(w)`, in the fixed frame."""
    squared = squared_angle(w)
    return _quadratic(w, coefficients.versine(squared), coefficients.sine_remainder(squared))


def inverse_left_jacobian(w: Vector) -> Matrix:
    """The inverse of `left_jacobian`, for `w` under a whole turn."""
    return _quadratic(w, -0.5, coefficients.cotangent(squared_angle(w)))


def log(rotation: Matrix) -> Vector:
    """The rotation vector, of length at most pi."""
    require_shape("rotation", rotation, 3, 3)
    xp = namespace(rotation)
    quaternion = _scaled_quaternion(rotation)
    real, imaginary = quaternion[..., :1], quaternion[..., 1:]
    squared = (imaginary * imaginary).sum(-1, keepdims=True)
    small = squared < LOG_SERIES_LIMIT * real * real
    safe_real = xp.where(small, real, 1.0)
    safe_norm = xp.sqrt(xp.where(small, 1.0, squared))
    near = polynomial(_ARCTANGENT, squared / (safe_real * safe_real)) / safe_real
    return 2 * xp.where(small, near, xp.arctan2(safe_norm, real) / safe_norm) * imaginary


def from_quaternion(quaternion: Quaternion) -> Matrix:
    """Of any length. Zero is no rotation."""
    real, imaginary = quaternion[..., :1, None], quaternion[..., 1:]
    squared = real * real + squared_angle(imaginary)
    scale = 2 / namespace(squared).where(squared > 0, squared, 1.0)
    return _quadratic(imaginary, scale * real, scale)


def to_quaternion(rotation: Matrix) -> Quaternion:
    """The unit quaternion that has w >= 0."""
    scaled = _scaled_quaternion(rotation)
    return scaled / namespace(scaled).linalg.norm(scaled, axis=-1, keepdims=True)


def _scaled_quaternion(rotation: Matrix) -> Quaternion:
    """A positive multiple of the quaternion that has w >= 0."""
    xp = namespace(rotation)
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (
        [rotation[..., i, j] for j in range(3)] for i in range(3)
    )
    # These are the rows of 4 q q^T. That of the largest diagonal entry is accurate, also at pi.
    rows = [
        [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
        [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
        [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
        [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
    ]
    best, largest = rows[0], rows[0][0]
    for i in (1, 2, 3):
        better = rows[i][i] > largest
        best = [xp.where(better, new, old) for new, old in zip(rows[i], best, strict=True)]
        largest = xp.maximum(largest, rows[i][i])
    quaternion = xp.stack(best, axis=-1)
    return xp.where(quaternion[..., :1] < 0, -quaternion, quaternion)
