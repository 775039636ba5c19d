"""Checks of the arguments of public functions."""

from numbers import Real

import numpy as np

from sdpprep.model.exceptions import InputError


def require_type(value: object, wanted: type, hint: str = "") -> None:
    if not isinstance(value, wanted):
        found = "None" if value is None else type(value).__name__
        raise InputError(f"expected a {wanted.__name__}, not {found}{hint and '; '}{hint}")


def require_numbers(**values: object) -> None:
    for name, value in values.items():
        if not isinstance(value, Real):
            raise InputError(f"{name} must be a number, not {value!r}")


def require_flags(**values: object) -> None:
    for name, value in values.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}")
