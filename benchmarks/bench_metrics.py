"""The metrics on a 512×512 picture, beside scikit-image and OpenCV."""

from collections.abc import Iterator

import cv2
import numpy as np
from skimage.metrics import structural_similarity

from benchmarks.harness import Row, race
from testbed.media.load import load
from testbed.metrics.gbim import gbim
from testbed.metrics.psnr import mse, psnr_of
from testbed.metrics.ssim import ssim


def run() -> Iterator[Row]:
    (clean,) = next(iter(load("camera")))
    noise = np.random.default_rng(0).normal(0, 8, clean.shape)
    noisy = (clean + noise).clip(0, 255).astype(np.uint8)

    def peer_ssim() -> float:
        return structural_similarity(
            clean, noisy, gaussian_weights=True, use_sample_covariance=False, data_range=255
        )

    ours, peer = race(lambda: ssim(clean, noisy), peer_ssim)
    gap = abs(ssim(clean, noisy) - peer_ssim())
    yield Row("SSIM, 512×512", ours, "scikit-image", peer, f"the values differ by {gap:.0e}")
    ours, peer = race(lambda: psnr_of(mse(clean, noisy)), lambda: cv2.PSNR(clean, noisy))
    yield Row("PSNR, 512×512", ours, "OpenCV", peer)
    yield Row("GBIM, 512×512", *race(lambda: gbim(noisy)))
