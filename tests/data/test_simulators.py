import torch

from sarcd.data import clean
from sarcd.data.dice import Dice
from sarcd.data.pairs import simulate_pair


def test_a_pair_is_fixed_by_its_key():
    first, again, other = (simulate_pair(48, Dice("key", seed)) for seed in (1, 1, 2))
    assert torch.equal(first.after, again.after) and not torch.equal(first.after, other.after)


def test_labels_mark_the_large_steps_and_the_images_show_them():
    pairs = [simulate_pair(64, Dice(seed)) for seed in range(60)]
    before, after, step, changed = (
        torch.stack([getattr(p, name) for p in pairs]) for name in ("before", "after", "log_ratio", "changed")
    )
    assert before.isfinite().all() and after.isfinite().all() and min(before.min(), after.min()) >= 0
    assert (
        0.05 < changed.float().mean() < 0.4 and step[changed].abs().median() > 0.7 > 0.2 > step[~changed].abs().median()
    )
    assert ((after - before).sign() == step.sign())[changed].float().mean() > 0.85


def test_quiet_pairs_have_no_label():
    assert not any(simulate_pair(32, Dice(seed), change=False).changed.any() for seed in range(20))


def test_clean_images_need_no_network():
    scenes = [make(64, Dice(0)) for make in (clean.radar_scene, clean.leaves_scene, clean.ruled_scene)]
    for image in [*clean.photographs(), *scenes]:
        assert image.ndim == 2 and image.min() >= 0 and image.std() > 3
