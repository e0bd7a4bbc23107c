import json
import subprocess
import sys

import pytest
from PIL import Image
from support import METHODS, program, write_pair

import sarcd

PAIR = ("before.png", "after.png")
OUT = ("--out", "map.tif")


@pytest.fixture(autouse=True)
def files(tmp_path):
    write_pair(tmp_path)
    (tmp_path / "empty.tif").touch()
    (tmp_path / "text.tif").write_text("not an image")
    (tmp_path / "link.png").symlink_to("after.png")
    Image.new("L", (9, 7)).save(tmp_path / "small.png")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.tif", "after.png", *OUT], "absent.tif: no such file"),
        (["before.png", "empty.tif", *OUT], "empty.tif: is empty"),
        (["text.tif", "after.png", *OUT], "text.tif: is not an image"),
        ([".", "after.png", *OUT], "is a folder"),
        (["before.png", "small.png", *OUT], "7 rows x 9 columns"),
        ([*PAIR, *OUT, "--truth", "small.png"], "small.png: differ in size"),
        ([*PAIR, *OUT, "--method", "magic"], "unknown method 'magic'; use one of: auto"),
        ([*PAIR, *OUT, "--preset", "paris"], "unknown preset 'paris'"),
        ([*PAIR, *OUT, "alpah=1"], "unknown config key 'alpah'"),
        ([*PAIR, *OUT, "alpha"], "write key=value"),
        ([*PAIR, *OUT, "sigma=[1"], "cannot be read"),
        ([*PAIR, *OUT, "sigma=wide"], "sigma is 'wide'"),
        ([*PAIR, *OUT, "match_gain=maybe"], "true or false"),
        ([*PAIR, *OUT, "+extra=1"], "extra"),
        ([*PAIR, *OUT, "--sensitivity", "2"], "from 0 to 1"),
        ([*PAIR, *OUT, "--method", "mrffcm", "classifier.energy=x"], "unknown energy"),
        ([*PAIR, *OUT, "--method", "mrffcm", "classifier=x"], "unknown classifier"),
        ([*PAIR, *OUT, "--method", "mrffcm", "classifier=3"], "classifier is 3"),
        ([*PAIR, *OUT, "--method", "morph_kmeans", "median=2"], "odd"),
        ([*PAIR, *OUT, "--scale", "linear"], "unknown scale"),
        ([*PAIR, *OUT, "--device", "abacus"], "not available"),
        ([*PAIR, *OUT, "--tile", "-1"], "--tile"),
        ([*PAIR, *OUT, "--regions", "r.geojson"], "not georeferenced"),
        ([*PAIR, *OUT, "--score", "map.tif"], "two outputs"),
        ([*PAIR, "--out", "./before.png"], "one of the inputs"),
        ([*PAIR, "--out", "link.png"], "one of the inputs"),
        ([*PAIR, "--out", "truth.png", "--truth", "truth.png"], "one of the inputs"),
        ([*PAIR, "--out", "map.jpg"], "end the name with"),
        ([*PAIR, "--out", "text.tif/map.tif"], "cannot be created"),
        ([*PAIR], "--out"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(cli, tmp_path, arguments, words):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert words in cli.fails("detect", *arguments)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_overrides_and_flags_mix_and_the_truth_is_scored(cli):
    printed = cli(
        "detect",
        *PAIR,
        "alpha=0.9",
        *OUT,
        "--nodata",
        "-1e9",
        "--method",
        "morph_kmeans",
        "median=5",
        "--truth",
        "truth.png",
        "--preset",
        "farmland",
    )
    kappa = json.loads(cli("score", "map.tif", "truth.png", "--json"))["kappa"]
    expected = sarcd.detect(*PAIR, "morph_kmeans", overrides={"alpha": 0.9, "median": 5})
    assert kappa == sarcd.score(expected, "truth.png").kappa and f"kappa {kappa:.2%}" in printed
    assert "read as amplitude (8-bit)" in printed and "no preset for farmland" in printed


def test_methods_lists_all_and_prints_a_config_that_runs(cli, tmp_path):
    listing = cli("methods")
    assert all(f"\n{name} " in f"\n{listing}" for name in METHODS) and len(METHODS) == 24
    (tmp_path / "mine.yaml").write_text(cli("methods", "logratio_fcm"))
    assert "wrote" in cli("detect", *PAIR, *OUT, "--method", "mine.yaml")


def test_the_demo(cli, tmp_path):
    cli("demo", "--out", "shown")
    assert json.loads((tmp_path / "shown/metrics.json").read_text())["kappa"] > 0.95
    assert Image.open("shown/demo.png").width > 1000 and (tmp_path / "shown/change.tif").exists()


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "torch"),
        (["detect", "--help"], "torch"),
        (["methods"], "torch"),
        (["detect", *PAIR, *OUT], "lightning torchvision scipy"),
    ],
)
def test_heavy_libraries_load_only_when_needed(tmp_path, arguments, unwanted):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sarcd", *arguments], capture_output=True, text=True, cwd=tmp_path
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "sarcd.cli.main" in imported and not imported & set(unwanted.split())


def test_an_unknown_command():
    run = program("detcet")
    assert run.returncode == 2 and run.stderr.count("\n") == 1 and "detect" in run.stderr
