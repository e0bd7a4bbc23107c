"""Seeds, other programs' maps, curves, tables, despecklers, and overrides that must not be passed over."""

import json

import numpy as np
import pytest
from omegaconf import OmegaConf
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio
from sklearn.metrics import average_precision_score, roc_auc_score
from support import eight_bit, quiet_dates, read, textured, write, write_pair

import sarcd
from sarcd.evaluation.despeckling import on_clean, on_real
from sarcd.evaluation.paper import latex

OWN = ("eval", "dataset=folder", "dataset.path=pairs", "out=run")


@pytest.fixture(autouse=True)
def pairs(tmp_path):
    return [write_pair(tmp_path / "pairs" / name, seed=at, looks=1, shape=(48, 56)) for at, name in enumerate("ab")]


def results(path):
    with open(path) as file:
        return json.load(file)["results"]


def test_the_areas_under_the_curves_are_scikit_learns(cli, tmp_path, pairs):
    cli(*OWN, "method=logratio_kmeans")
    score, truth = sarcd.detect(*pairs[0][:2], "logratio_kmeans").score.ravel(), read(pairs[0][2]).ravel() > 0
    first = results("run/metrics.json")[0]
    assert first["roc_auc"] == pytest.approx(roc_auc_score(truth, score))
    assert first["average_precision"] == pytest.approx(average_precision_score(truth, score))
    point = results("run/curves.json")[40]
    assert point["recall"] == pytest.approx((score >= point["threshold"])[truth].mean())
    assert np.asarray(Image.open(tmp_path / "run/curves.png")).std() > 0


def test_other_programs_maps_stand_beside_a_method(cli, tmp_path, pairs):
    (tmp_path / "their_net").mkdir()
    Image.open(pairs[0][2]).save("their_net/a.bmp")
    assert "no map of b" in cli.fails(*OWN, "maps=their_net")
    np.save("their_net/b.npy", np.where(np.roll(read(pairs[1][2]), 2, 0), 1, -1))
    cli(*OWN, "maps=their_net")
    assert [(own["label"], own["oe"]) for own in results("run/metrics.json")] == [("their_net", 0), ("their_net", 96)]
    cli(*OWN, "maps=their_net", "method=flicm")
    assert r"their\_net & \textbf{100.00}" in (tmp_path / "run/table.tex").read_text()
    assert "| flicm " in (tmp_path / "run/table.md").read_text()
    sheet = np.asarray(Image.open("run/comparison.png"))
    theirs, others = ((sheet[:225, part] == (230, 40, 40)).all(-1).any() for part in (np.s_[210:], np.s_[:210]))
    assert others and not theirs


def test_names_stay_text_in_latex():
    assert r"a\&b \textbackslash{}x \$1 & 1.0" in latex([["kappa", "s"], ["a&b \\x $1", "1.0"]])


def test_a_sweep_of_seeds_gives_means_and_deviations(cli):
    table = cli(*OWN, "-m", "method=msapnet,flicm", "seed=0,1").partition("Ranked by")[2]
    rows, jobs = results("run/ranking.json"), [results(f"run/{job}/metrics.json")[0] for job in (0, 1)]
    (learned,) = (row for row in rows if (row["label"], row["scene"]) == ("msapnet", "a"))
    kappas = [job["kappa"] for job in jobs]
    assert len(rows) == 4 and "±" in table and [job["settings"]["seed"] for job in jobs] == [0, 1]
    assert (learned["kappa"], learned["kappa_deviation"]) == pytest.approx((np.mean(kappas), np.std(kappas, ddof=1)))


def test_a_failed_job_leaves_the_others_ranking(cli):
    assert "odd" in cli.fails(*OWN, "-m", "method=logratio_kmeans", "method.median=2,3")
    assert {own["label"] for own in results("run/ranking.json")} == {"logratio_kmeans median=3"}


def test_what_is_typed_beside_an_experiment_takes_effect(cli, data):
    cli("eval", "experiment=kang_median", "dataset=sulzberger", "only=brighter", "out=run")
    assert {(own["scene"], own["settings"]["only"]) for own in results("run/metrics.json")} == {
        ("sulzberger", "brighter")
    }
    assert OmegaConf.load("run/config.yaml").dataset.scenes == ["sulzberger"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["experiment=kang_median", "ckpt=x.pt"], "ckpt=x.pt has no effect"),
        (["task=despeckle", "method=flicm"], "no effect beside task=despeckle"),
        (["looks=2"], "no effect beside task=change"),
        (["dataset=bern"], "no effect beside dataset.path"),
        (["-m", "search=liu_alpha", "dataset=bern,ottawa"], "dataset.scenes=[A,B]"),
    ],
)
def test_what_cannot_take_effect_is_refused(cli, arguments, words):
    assert words in cli.fails("eval", "dataset.path=pairs", *arguments)


def test_a_despecklers_figures_on_known_cases():
    import torch

    clean, noisy = torch.from_numpy(textured((60, 70), np.random.default_rng(0))).float(), []
    figures = on_clean(clean, 4, 0, lambda image, looks: noisy.append(image.numpy()) or noisy[0])
    expected = peak_signal_noise_ratio(clean.numpy().clip(0, 255), noisy[0].clip(0, 255), data_range=255)
    assert figures["psnr"] == pytest.approx(expected, abs=1e-3)
    dates = torch.from_numpy(np.random.default_rng(0).gamma(4, 25, (6, 240, 240))).sqrt().float()
    idle, ideal = (on_real(dates, own) for own in (lambda x, _: x.numpy(), lambda x, _: 10 + x.numpy() / 1e3))
    assert idle["enl"] == pytest.approx(4, rel=0.2) and idle["deviation_db"] == pytest.approx(2.31, abs=0.05)
    assert ideal["enl"] > 1e4 and ideal["ratio_mean"] == pytest.approx(1, abs=0.01) and ideal["deviation_db"] < 0.2


def test_despecklers_are_scored_and_ranked(cli, tmp_path):
    for name in ("clean", "place"):
        (tmp_path / name).mkdir()
    Image.fromarray(eight_bit(textured((64, 64), np.random.default_rng(0)))).save("clean/a.png")
    for day, date in enumerate(quiet_dates(3, looks=2), 1):
        write(f"place/2024010{day}_power.tif", date[0])
    printed = cli("eval", "-m", "task=despeckle", "dataset=folder", "dataset.path=clean", "looks=1,4", "out=run")
    assert "Ranked by psnr" in printed and [row["label"] for row in results("run/ranking.json")] == [
        "looks=4",
        "looks=1",
    ]
    cli("eval", "task=despeckle", "dataset=folder", "dataset.path=place", "out=real")
    (real,) = results("real/metrics.json")
    assert real["enl"] > 10 and real["ratio_mean"] == pytest.approx(1, abs=0.1) and real["deviation_db"] < 2
