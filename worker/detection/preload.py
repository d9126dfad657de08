"""Gets the compiled code that handles points ready ahead of the first one."""

from worker.assembly.kernel import entries as assembly
from worker.inputs.formats.otlp_kernel import entries as otlp


def load_point_kernels() -> None:
    """Compile them, or load them from numba's cache."""
    assembly.load_kernel()
    otlp.load_kernel()
