from tests.support.arm import arm_programs  # noqa: F401
