"""An optional module that checks the array with no host: `Controller(..., modules=[SelfTest()])`.

It uses integers only, and none that reaches 2**30.
"""

from arraycal_controller.selftest._module import SelfTest

__all__ = ["SelfTest"]
