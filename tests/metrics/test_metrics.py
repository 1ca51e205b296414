import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from testbed.core.errors import InputError
from testbed.media.load import load
from testbed.metrics.gbim import Gbim, gbim
from testbed.metrics.psnr import Psnr, mse, psnr_of
from testbed.metrics.ssim import Ssim, ssim

CAMERA = next(iter(load("camera")))[0]


def noisy(plane, deviation, seed=0):
    noise = np.random.default_rng(seed).normal(0, deviation, plane.shape)
    return (plane + noise).round().clip(0, 255).astype(np.uint8)


def skimage_ssim(a, b):
    return structural_similarity(
        a, b, gaussian_weights=True, use_sample_covariance=False, data_range=255
    )


@pytest.mark.damage
@given(st.integers(11, 40), st.integers(11, 160), st.sampled_from([1, 10, 200]))
def test_scores_equal_scikit_image_on_strided_planes_of_any_size(rows, columns, deviation):
    a = CAMERA[150 : 150 + rows, 200 : 200 + columns]
    b = noisy(CAMERA[150:190, 200:360], deviation)[:rows, :columns]
    assert Psnr().against(a)(b) == pytest.approx(peak_signal_noise_ratio(a, b), abs=1e-9)
    assert Ssim().against(a)(b) == pytest.approx(skimage_ssim(a, b), abs=1e-5)


def test_ssim_of_flat_pictures_where_single_precision_is_weakest():
    levels = (0, 1, 17, 100, 128, 200, 240, 254, 255)
    for a, b in ((a, b) for a in levels for b in levels):
        flat, other = np.full((16, 16), a, np.uint8), np.full((16, 16), b, np.uint8)
        for received in (other, noisy(other, 0.7), noisy(other, 5)):
            assert ssim(flat, received) == pytest.approx(skimage_ssim(flat, received), abs=1e-4)


def test_identical_pictures_score_100_db_and_1():
    assert psnr_of(mse(CAMERA, CAMERA)) == 100
    assert ssim(CAMERA, CAMERA) == 1
    assert psnr_of(1e-9) == 100


def test_the_largest_error_does_not_overflow():
    black = np.zeros((1500, 1501), np.uint8)
    assert mse(black, ~black) == mse(~black, black) == 255**2


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (7, 3), (10, 200)])
def test_ssim_below_the_window_size(shape):
    a = CAMERA[200 : 200 + shape[0], 200 : 200 + shape[1]]
    assert ssim(a, a) == 1
    assert ssim(a, noisy(a, 60, 3)) < ssim(a, noisy(a, 10, 3)) < 1
    c1 = 2.55**2
    luminance = (2 * 50 * 80 + c1) / (50**2 + 80**2 + c1)
    assert ssim(np.full_like(a, 50), np.full_like(a, 80)) == pytest.approx(luminance)


@pytest.mark.parametrize("metric", [mse, ssim])
def test_planes_that_differ_in_kind_are_refused(metric):
    with pytest.raises(InputError, match=r"\(512, 512\) and \(511, 512\)"):
        metric(CAMERA, CAMERA[1:])
    with pytest.raises(InputError, match="float64"):
        metric(CAMERA, CAMERA / 1)


def published_gbim(plane):
    ratios = []
    for picture in (plane.astype(float), plane.T.astype(float)):
        blocks = picture[:, : picture.shape[1] // 8 * 8].reshape(len(picture), -1, 8)
        mu, sigma = ((v[:, 1:] + v[:, :-1]) / 2 for v in (blocks.mean(2), blocks.std(2)))
        dark = np.log(1 + np.sqrt(174)) / np.log(10) * np.log(1 + np.sqrt(mu) / (1 + sigma))
        weights = np.where(mu <= 81, dark, np.log(1 + np.sqrt(255 - mu) / (1 + sigma)))
        edge = np.linalg.norm(weights * (blocks[:, 1:, 0] - blocks[:, :-1, 7]))
        inside = np.linalg.norm(weights[..., None] * np.diff(blocks[:, 1:]), axis=(0, 1))
        ratios.append(edge / inside.mean())
    return np.mean(ratios)


@pytest.mark.damage
def test_gbim_follows_its_definition():
    for plane in (CAMERA, CAMERA[3:100, 5:208]):
        assert Gbim().against(plane)(plane) == pytest.approx(published_gbim(plane))


def test_gbim_sees_blocks_only_on_the_grid():
    offsets = np.kron(np.random.default_rng(0).integers(-6, 7, (64, 64)), np.ones((8, 8)))
    blocky = (CAMERA + offsets).clip(0, 255).astype(np.uint8)
    assert gbim(noisy(np.full((256, 256), 128), 5)) == pytest.approx(1, abs=0.05)
    assert gbim(blocky) > gbim(CAMERA) + 0.3
    assert gbim(blocky[4:, 4:]) < gbim(CAMERA)


@pytest.mark.damage
def test_gbim_is_finite_without_detail():
    assert gbim(np.full((32, 32), 128, np.uint8)) == gbim(CAMERA[:1, :1]) == 1
    assert 10 < gbim(np.kron(CAMERA[200:204, 200:204], np.ones((8, 8), np.uint8))) < np.inf


@pytest.mark.damage
@given(st.integers(11, 40), st.integers(11, 90), st.integers(0, 2**32 - 1))
def test_ssim_of_a_changed_picture_is_that_of_scoring_it_afresh(rows, columns, seed):
    rng = np.random.default_rng(seed)
    original = CAMERA[150 : 150 + rows, 200 : 200 + columns]
    first, score = noisy(original, 5), Ssim().against(original)
    assert score(first) == ssim(original, first)
    for changes in (1, 1, 1, 3, 0):
        changed = first.copy()
        changed.flat[rng.integers(changed.size, size=changes)] ^= 128
        assert score(changed) == ssim(original, changed)
