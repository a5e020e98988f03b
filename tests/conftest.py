"""What makes the suite faster, with no change to what it computes."""

import gc
import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    """Share compiled code among the workers and the kernels that they start, for this run alone.

    JAX finds it by a digest of the program and the compiler's options.
    """
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jax-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    # The workers fill the cores, so compiling in parts or with threads of BLAS only adds work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if "codegen_split" not in (flags := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_parallel_codegen_split_count=1".strip()


@pytest.fixture(autouse=True, scope="module")
def _leave_old_objects_alone():
    """Tracing makes many objects, and each full collection would walk all that JAX has kept."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
