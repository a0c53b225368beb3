"""Both kinds of x86 on one machine: what has AVX-512 can also run the code for AVX2."""

import numpy as np
from numba.core.codegen import get_host_cpu_features


def processors() -> dict[str, list[str]]:
    """For each kind that this CPU can stand for, what to put before a command."""
    features = get_host_cpu_features().split(",")
    if "+avx512f" not in features:
        return {"AVX2" if "+avx2" in features else "this CPU": []}
    of_numpy = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    as_haswell = [
        "env",
        "NUMBA_CPU_NAME=haswell",
        "NUMBA_CPU_FEATURES=+avx,+avx2,+fma",
        "OPENBLAS_CORETYPE=Haswell",
        "NPY_DISABLE_CPU_FEATURES=" + " ".join(n for n in of_numpy if "512" in n or "V4" in n),
    ]
    return {"AVX-512 VNNI" if "+avx512vnni" in features else "AVX-512": [], "AVX2": as_haswell}
