"""MicroPython's compiler inlines `_NAME = const(...)`, to save RAM. CPython needs this instead."""


def const(value: int) -> int:
    return value
