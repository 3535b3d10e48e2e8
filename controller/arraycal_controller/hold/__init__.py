"""An optional module that keeps the array calibrated in service: `modules=[Hold()]`.

It uses integers only, and none that reaches 2**30. Nothing on its stepping path allocates, so the
functions there keep to frames of 11 words, and pass their values in attributes.
"""

from arraycal_controller.hold._module import Hold

__all__ = ["Hold"]
