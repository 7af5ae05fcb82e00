"""Each build of the compiled kernels, and their fallbacks, against plain NumPy."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

from ibfu_sweep.engine import kernels, linalg
from ibfu_sweep.engine.compiled import library
from ibfu_sweep.engine.emulators import radial_basis
from tests.support.studies import ROOT

BUILDS = [None, "portable", "avx2", "avx512"]
RUNNABLE = BUILDS[: BUILDS.index(library.loops and library.loops.widest) + 1]
SIZES = [0, 1, 2, 3, 4, 7, 8, 13, 33]
compiled_only = pytest.mark.skipif(not library.loops, reason="there was no compiler")


@pytest.fixture(params=RUNNABLE)
def build(request, monkeypatch):
    name = request.param
    monkeypatch.setattr(library, "loops", name and import_module(f"{library.__package__}._{name}"))


def positive(rng, *shape):
    roots = rng.standard_normal((*shape, 2 * shape[-1]))
    return roots @ roots.mT + np.eye(shape[-1])


def layouts(array):
    """It, the same in other strides, and its first item broadcast."""
    backwards = array[..., ::-1].astype(np.dtype(float).newbyteorder("<"))[..., ::-1]
    return [array, np.asfortranarray(array), backwards, np.broadcast_to(array[0], array.shape)]


def assert_same(found, expected):
    assert found.shape == expected.shape and found.flags.carray
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("m", SIZES)
def test_cholesky_factors(build, m, seed):
    for matrices in layouts(positive(np.random.default_rng(seed), 5, 3, m))[::-1]:
        expected = np.linalg.cholesky(matrices)
        assert_same(linalg.cholesky(matrices), expected)


@pytest.mark.parametrize("bad", [-1, 0, np.nan, np.inf])
@pytest.mark.parametrize("row", [0, 5])
def test_a_factor_that_fails_spoils_no_other(build, bad, row, seed):
    matrices = positive(np.random.default_rng(seed), 11, 6)
    expected = np.linalg.cholesky(matrices)
    matrices[[2, 10], row, row], expected[[2, 10]] = bad, np.nan
    assert_same(factors := linalg.cholesky(matrices), expected)
    failed = np.isnan(linalg.precision(factors)).all((1, 2))
    assert np.flatnonzero(failed).tolist() == [2, 10]


@pytest.mark.parametrize("m", SIZES)
@pytest.mark.parametrize("transposed", [False, True])
def test_solutions(build, m, transposed, seed):
    rng = np.random.default_rng(seed)
    for factors in layouts(np.linalg.cholesky(positive(rng, 11, m))):
        inverses = np.linalg.inv(factors.mT if transposed else factors)
        for vectors in [*layouts(rng.standard_normal((11, m))), rng.standard_normal(m)]:
            found = linalg.solve(factors, vectors, transposed=transposed)
            assert_same(found, (inverses @ vectors[..., None])[..., 0])
        for k in (0, 1, 6):
            for columns in layouts(rng.standard_normal((11, m, k))):
                found = linalg.solve_columns(factors, columns, transposed=transposed)
                assert_same(found, inverses @ columns)


@pytest.mark.parametrize("m", SIZES)
def test_inverses(build, m, seed):
    for factors in layouts(np.linalg.cholesky(positive(np.random.default_rng(seed), 11, m))):
        assert_same(linalg.invert(factors), np.linalg.inv(factors))
        assert_same(linalg.precision(factors), np.linalg.inv(factors @ factors.mT))


@pytest.mark.parametrize("m", SIZES)
@pytest.mark.parametrize("indexed", [False, True])
def test_congruent_sums(build, m, indexed, seed):
    rng = np.random.default_rng(seed)
    index = rng.integers(5, size=m) if indexed else np.arange(m)
    pairs = layouts(positive(rng, 3, 2, 5 if indexed else m)), layouts(rng.random((3, 2, m)))
    for matrices, scales in zip(*pairs, strict=True):
        total, picked = rng.random((3, m, m)), matrices[:, :, index[:, None], index]
        expected = total + np.einsum("bci,bcij,bcj->bij", scales, picked, scales)
        linalg.add_congruent(total, matrices, scales, index if indexed else None)
        assert_same(total, expected)
        design = np.eye(size := matrices.shape[-1])[index] * scales[..., None]
        summed = linalg.sum_congruent(total, scales, index, size)
        assert_same(summed, design.mT @ total[:, None] @ design)


@pytest.mark.parametrize("family", ["rbf", "matern52"])
def test_correlations_and_their_derivatives(build, family, seed):
    points, lengths = np.random.default_rng(seed).random((7, 2)), np.array([[1e-3, 0.1], [1, 50]]).T
    r = np.linalg.norm(points[:, None] - points, axis=-1) / lengths[..., None, None]
    matern = (1 + 5**0.5 * r + 5 / 3 * r**2) * np.exp(-(5**0.5) * r)
    expected = np.exp(-0.5 * r**2) if family == "rbf" else matern
    kernel = kernels.Kernel(family, points)
    assert np.abs(kernel(lengths) - expected - kernels.JITTER * np.eye(7)).max() < 2e-15
    assert_same(kernels.Kernel(family, points, points[:3])(lengths), expected[..., :3])
    difference = (kernel(lengths * np.exp(1e-5)) - kernel(lengths * np.exp(-1e-5))) / 2e-5
    assert np.allclose(kernel.derivative(lengths), difference, atol=1e-8)


@pytest.mark.parametrize("m", [*SIZES, 16, 17, 50])
@pytest.mark.parametrize("count", [0, 1, 70])
def test_rows_solved_by_one_factor_and_their_gram_matrix(build, m, count, seed):
    rng = np.random.default_rng(seed)
    factor = np.linalg.cholesky(positive(rng, m))
    for rows in layouts(rng.standard_normal((2, count, m)))[::-1]:
        total = positive(rng, 2, count)
        expected = total - rows @ rows.mT, rows @ np.linalg.inv(factor).T
        linalg.subtract_gram(total, rows)
        assert_same(total, expected[0])
        assert_same(linalg.solve_rows(factor, rows), expected[1])


@pytest.mark.parametrize("family", ["rbf", "matern52"])
@pytest.mark.parametrize(
    ("b", "m", "d", "n"), [(1, 1, 1, 1), (3, 5, 2, 43), (6, 1, 11, 32), (2, 3, 2, 0)]
)
def test_radial_sums_and_covariances(build, family, b, m, d, n, seed):
    rng = np.random.default_rng(seed)
    scales, centres, weights, tails = map(rng.random, [d, (d, n), (m, n), (m, d + 1)])
    for points in layouts(rng.random((b, m, d))):
        u = scales * points
        gaps = centres - u[..., None]
        phi, slope = kernels.radial(family, -0.5 * (gaps**2).sum(2))
        values, gradients = radial_basis.radial_sums(
            family, scales, centres, weights, tails, points
        )
        straight = (tails[:, :d] * points).sum(-1) + tails[:, d]
        assert_same(values, straight + (weights * phi).sum(-1))
        pull = np.einsum("bmn,bmdn->bmd", weights * slope, gaps)
        assert_same(gradients, tails[:, :d] + scales * pull)
        for others in (centres, np.tile(centres, (b, 1, 1))):
            found = radial_basis.covariances(family, 0.7, scales, u, others, weights)
            assert_same(found, weights * (1 + (scales * u) @ centres + 0.7 * phi))


def test_only_the_first_points_need_be_ordered_from_coarse_to_fine(seed):
    points = np.random.default_rng(seed).random((200, 3))
    whole, partly = kernels.coarse_to_fine(points), kernels.coarse_to_fine(points, 20)
    assert np.array_equal(partly[:20], whole[:20]) and sorted(partly) == list(range(200))
    assert np.array_equal(partly, kernels.coarse_to_fine(points, 20))
    assert np.array_equal(whole, kernels.coarse_to_fine(points, 500))


@compiled_only
def test_arguments_that_do_not_fit_are_refused():
    factors, total = np.tile(np.eye(3), (8, 1, 1)), np.zeros((8, 3, 3))
    for vectors in (np.ones((8, 4)), np.ones((7, 3)), np.ones((2, 8, 3)), np.ones(())):
        with pytest.raises(ValueError, match="argument 3"):
            linalg.solve(factors, vectors)
    with pytest.raises(TypeError, match="float64"):
        linalg.solve(factors, np.ones(3, np.float32))
    with pytest.raises(IndexError):
        linalg.add_congruent(total, factors[:, None], np.ones((8, 1, 3)), np.array([0, 1, 3]))
    with pytest.raises(ValueError):
        linalg.add_congruent(total, factors[:, None, :2, :2], np.ones((8, 1, 3)))


def built_with(folder, flags, own=True):
    """What a process says of a portable build in `folder`, and the compiler's commands."""
    shutil.copytree(ROOT / "ibfu_sweep/engine/compiled", folder / "ibfu_sweep/engine/compiled")
    for path in folder.rglob("*.so"):
        path.unlink()
    setup = (ROOT / "setup.py").read_text().replace("BUILDS |=", "_ =").replace('"-O3"', '"-O1"')
    (folder / "setup.py").write_text(setup if own else setup.replace("-fno-fast-math", flags))
    options = {"cwd": folder, "capture_output": True, "text": True, "check": True}
    build = [sys.executable, "setup.py", "build_ext", "--inplace"]
    made = subprocess.run(build, env=os.environ | {"CFLAGS": flags, "LDFLAGS": flags}, **options)
    (folder / "ibfu_sweep/__init__.py").touch()
    asking = "from ibfu_sweep.engine.compiled import library; print(library.why_missing())"
    return subprocess.run([sys.executable, "-c", asking], **options), made.stdout + made.stderr


@compiled_only
@pytest.mark.slow
def test_a_sites_flags_do_not_reach_the_compiler(tmp_path):
    loaded, commands = built_with(tmp_path, "-Ofast -ffast-math -march=skylake-avx512 -DSITE")
    assert loaded.stdout == "None\n" and "-DSITE" in commands
    assert not re.search("-Ofast|-ffast-math|skylake", commands)


@compiled_only
@pytest.mark.slow
def test_a_build_that_is_wrong_is_not_used_and_says_so(tmp_path):
    loaded, _ = built_with(tmp_path, "-ffast-math", own=False)
    assert "disagree with NumPy" in loaded.stdout and "Fits will be slower" in loaded.stderr
