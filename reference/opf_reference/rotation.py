"""Section IV-A: rotational invariance. The angle φ covers every user (erratum 5)."""

from cmath import exp, phase
from dataclasses import replace

from opf_reference.model import OPF, Point


def rotation_angle(opf: OPF) -> float:
    """φ = max{maxₖ −∠sₖ, 0}: the least angle that lifts all demands out of the fourth quadrant."""
    return max([0.0, *(-phase(s) for user in opf.users for s in user.corners if s)])


def rotated(opf: OPF) -> OPF:
    """OPF^φ for that least φ."""
    return replace(opf, phi=rotation_angle(opf))


def rotate(point: Point, phi: float) -> Point:
    """The bijection from the points of OPF to those of OPF^φ, and of cOPF to cOPF^φ."""
    return replace(point, s0=point.s0 * exp(1j * phi), S=point.S * exp(1j * phi))


def unrotate(point: Point, phi: float) -> Point:
    """The inverse of `rotate`."""
    return rotate(point, -phi)
