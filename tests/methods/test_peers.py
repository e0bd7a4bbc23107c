"""Whole methods against the benchmark's independent versions of them."""

import subprocess
import sys

import peers
import pytest
import workloads
from skimage.morphology import reconstruction
from support import ROOT, eight_bit

import sarcd


@pytest.mark.parametrize("method", ["logratio_fcm", "morph_kmeans", "mwp_ssim", "mrffcm"])
def test_the_map_is_the_peers(method):
    before, after = map(eight_bit, workloads.flood((400, 420), seed=2))
    theirs = getattr(peers, method)(before.astype("float32"), after.astype("float32"))
    assert theirs.any() and sarcd.score(sarcd.detect(before, after, method), theirs).kappa > 0.99


def test_the_spiral_is_one_long_corridor():
    marker, mask = workloads.spiral(40)
    assert (reconstruction(marker, mask) == mask).all()
    mask[0, 20] = 0
    assert reconstruction(marker, mask).sum() == 20


def test_the_benchmark_runs():
    command = [sys.executable, ROOT / "scripts/benchmark.py", "--only", "dilation", "--size", "64"]
    assert "OpenCV" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
