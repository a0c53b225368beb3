import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit
from numba.core.codegen import get_host_cpu_features

from digitwire_server import simd
from digitwire_server.acoustic import products
from digitwire_server.acoustic.products import COARSE, EXACT, FINE, NO_FLOOR, packed, padded_width

PRECISIONS = {"exact": EXACT, "fine": FINE, "coarse": COARSE}
OTHER_CPUS = {
    "generic": "",
    "haswell": "+avx,+avx2,+fma",
    "skylake-avx512": "+avx,+avx2,+fma,+avx512f,+avx512bw,+avx512cd,+avx512dq,+avx512vl",
}


def product(inputs, weights, bias, precision, floor=NO_FLOOR):
    """Also checks that nothing is written past the rows."""
    rows, columns = len(inputs), weights.shape[1]
    out = np.full((rows + 1, padded_width(columns)), np.nan, np.float32)
    matrix = packed(weights, bias, precision)
    if precision is EXACT:
        products.multiply(inputs.astype(np.float32), *matrix, out[:rows])
    else:
        inputs = simd.padded(inputs, rows, padded_width(inputs.shape[1]))
        products.multiply_rounded(inputs, floor, precision.top_level, *matrix, out[:rows])
    assert np.isnan(out[rows]).all() and not out[:rows, columns:].any()
    return out[:rows, :columns]


@pytest.mark.parametrize(("name", "error"), [("exact", 2e-6), ("fine", 1e-3), ("coarse", 0.08)])
@pytest.mark.parametrize("shape", [(0, 5, 3), (1, 3, 1), (7, 33, 70), (25, 384, 192)])
def test_a_product_is_numpys(name, error, shape):
    rows, width, columns = shape
    rng = np.random.default_rng(0)
    inputs, weights = rng.normal(size=(rows, width)), rng.normal(size=(width, columns))
    weights, bias = weights / width**0.5, rng.normal(size=columns)
    result = product(inputs, weights, bias, PRECISIONS[name])
    np.testing.assert_allclose(result, inputs @ weights + bias, atol=3 * error)


@pytest.mark.parametrize("floor", [NO_FLOOR, 0.0])
def test_a_product_of_whole_levels_has_no_error(floor):
    rng = np.random.default_rng(0)
    inputs, weights = rng.integers(128, size=(13, 384)), rng.integers(-8, 9, (384, 40))
    inputs[:, :2], weights[0] = (0, 127), 127
    inputs[:, 2:9] = -50 if floor == 0 else 0
    assert np.array_equal(product(inputs, weights, 0, COARSE, floor), inputs.clip(0) @ weights)


@pytest.mark.parametrize("name", ["fine", "coarse"])
def test_a_product_of_extremes_does_not_overflow(name):
    inputs, weights = np.ones((3, 2048)), np.ones((2048, 3)) * (1, -1, 0)
    inputs[0, 0], inputs[2] = 0, 0
    result = product(inputs, weights, 0, PRECISIONS[name])
    np.testing.assert_allclose(result, inputs @ weights, rtol=5e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_product_does_not_saturate_on_the_worst_row_for_any_column(sign):
    weights = np.random.default_rng(0).normal(size=(64, 200)) ** 3
    rounded = product(np.eye(64), weights, 0, COARSE)
    inputs = (sign * weights.T > 0).astype(float)
    np.testing.assert_allclose(product(inputs, weights, 0, COARSE), inputs @ rounded, atol=1e-3)


@pytest.mark.parametrize("name", PRECISIONS)
def test_a_product_gives_a_row_the_same_bits_in_any_company(name):
    rng = np.random.default_rng(0)
    inputs, weights = rng.normal(size=(14, 64)) * rng.lognormal(size=(14, 1)), rng.random((64, 48))
    alone = [product(row[None], weights, 1, PRECISIONS[name]) for row in inputs]
    assert np.array_equal(np.vstack(alone), product(inputs, weights, 1, PRECISIONS[name]))


def test_weights_must_be_finite():
    with pytest.raises(ValueError, match="not finite"):
        packed(np.array([[1, np.nan]]), 0, COARSE)


def test_vector_functions_are_numpys():
    @njit
    def apply(values, out):
        for row in range(len(values)):
            vector = simd.load(values, (row, 0))
            simd.store(out, (0, row, 0), simd.log(vector))
            simd.store(out, (1, row, 0), simd.exp_of_negative(0 - vector))
            simd.store(out, (2, row, 0), simd.larger(1, simd.smaller(vector * 2 + 0.5, 9)))
            simd.store_rounded(out, (3, row, 0), vector)
            out[4, row, :3] = simd.total(vector), simd.largest(vector), simd.smallest(vector)

    values = np.random.default_rng(0).lognormal(0, 2, (200, simd.LANES)).astype(np.float32)
    out = np.zeros((5, *values.shape), np.float32)
    apply(values, out)
    each = np.log(values), np.exp(-values), (values * 2 + 0.5).clip(1, 9), np.rint(values)
    np.testing.assert_allclose(out[:4], each, atol=4e-6)
    across = values.sum(axis=1), values.max(axis=1), values.min(axis=1)
    np.testing.assert_allclose(out[4, :, :3].T, across, rtol=1e-6)


def test_sdot_is_found_by_the_cpus_name():
    listed = "+neon,+fp-armv8,+crc,+lse"  # LLVM lists no more for any of them
    having = "cortex-a55", "cortex-a76", "cortex-a720", "cortex-x1", "neoverse-n1", "apple-m1"
    lacking = "cortex-a53", "cortex-a57", "cortex-a72", "cortex-a73", "generic", "znver4"
    assert all("+dotprod" in products.features_of(cpu, listed) for cpu in having)
    assert not any("+dotprod" in products.features_of(cpu, listed) for cpu in lacking)
    assert "+dotprod" not in products.features_of("cortex-a76", "+neon,-dotprod")


@pytest.mark.parametrize("cpu", OTHER_CPUS)
def test_the_kernels_for_other_cpus(cpu, tmp_path):
    if not set(filter(None, OTHER_CPUS[cpu].split(","))) <= set(get_host_cpu_features().split(",")):
        pytest.skip(f"this CPU cannot run code for {cpu}")
    variables = {
        "NUMBA_CPU_NAME": cpu,
        "NUMBA_CPU_FEATURES": OTHER_CPUS[cpu],
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    command = sys.executable, "-m", "pytest", "-q", __file__, "-k", "a_product or vector"
    run = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
