"""Sliding windows along the last axis. A result does not depend on where the array starts."""

from typing import TypeVar

import numpy as np

from firmware_io.block import Flags, Floats

Values = TypeVar("Values", Floats, Flags)


def shifted(values: Floats, frames: int) -> Floats:
    """`values` as they were `frames` ago, or will be if that is negative; NaN beyond the ends."""
    if frames == 0:
        return values
    result = np.empty_like(values)
    if frames > 0:
        result[..., :frames] = np.nan
        result[..., frames:] = values[..., :-frames]
    else:
        result[..., frames:] = np.nan
        result[..., :frames] = values[..., -frames:]
    return result


def increments(values: Floats) -> Floats:
    return values - shifted(values, 1)


def trailing(operation: np.ufunc, values: Values, width: int) -> Values:
    """Over each frame and those before it. A sum's `width` must be a power of two."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        result = np.empty_like(values)
        result[..., :step] = values[..., :step]
        operation(values[..., step:], values[..., :-step], out=result[..., step:])
        values = result
        covered += step
    return values


def least_of_others(values: Floats) -> Floats:
    """For each blade, the smaller value of the other two, ignoring NaN."""
    result: Floats = np.fmin(values[[1, 2, 0]], values[[2, 0, 1]])
    return result
