"""How much of ``auto``'s kappa is owed to tuning: choose its constants on nine scenes, and score the tenth."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from PIL import Image

from sarcd import Metrics
from sarcd.data.benchmark import MORE_SCENES, SCENES, benchmark_pair
from sarcd.evaluation.tables import markdown
from sarcd.evidence.dates import Date
from sarcd.evidence.decision import Decision, Surroundings
from sarcd.evidence.gains import links
from sarcd.evidence.history import in_turn
from sarcd.methods.auto import Auto
from sarcd.windows import Window

Constants = dict[str, Any]
DEFAULTS: Constants = {"measured": Auto().measured, "sigma": Auto().sigma, **asdict(Decision())}
CANDIDATES, RANGE = 400, 0.3


def method(constants: Constants) -> Auto:
    decision = {key: value for key, value in constants.items() if key not in ("measured", "sigma")}
    return Auto(measured=constants["measured"], sigma=constants["sigma"], decision=decision)


def marker(before: np.ndarray, after: np.ndarray) -> Callable[[Auto], np.ndarray]:
    """A function from a method to its map of ``(P, H, W)`` amplitudes. The network runs only once."""
    dates = [Date(torch.from_numpy(date.astype(np.float32)), None) for date in (before, after)]
    ((link, _),) = links([dates])
    ((_, pair),) = in_turn(dates, [link], True, 0)
    pair = pair.reversed() if link.is_brighter else pair
    weighed = Auto().weigh(pair, Window.whole(before.shape[1:]))
    return lambda auto: (auto.decide_on(weighed, Surroundings.of(pair, auto.rules, False))[0] > 1).numpy()


def scorer(scene: str) -> Callable[[Auto], float]:
    pair = benchmark_pair(scene)
    before, after, mask = (np.asarray(Image.open(path).convert("L")) for path in (pair.before, pair.after, pair.truth))
    mark, truth = marker(before[None], after[None]), mask > mask.max() / 2

    def kappa(auto: Auto) -> float:
        tn, fn, fp, tp = np.bincount((2 * mark(auto) + truth).ravel(), minlength=4).tolist()
        return 100 * Metrics(tp, fp, fn, tn).kappa

    return kappa


def leave_one_out() -> str:
    """Candidates have every constant drawn within 30% of its default. The defaults themselves are not among them."""
    random, names = np.random.default_rng(0), (*SCENES, *MORE_SCENES)
    drawn = [
        {key: type(x)(x * random.uniform(1 - RANGE, 1 + RANGE)) for key, x in DEFAULTS.items()}
        for _ in range(CANDIDATES)
    ]
    with torch.no_grad():
        scorers = list(map(scorer, names))
        shipped, *others = ([kappa(auto) for kappa in scorers] for auto in map(method, [DEFAULTS, *drawn]))
    table = np.array(others)
    held_out = [table[np.delete(table, scene, 1).mean(1).argmax(), scene] for scene in range(len(names))]
    rows: dict[str, Any] = {
        "shipped, tuned on all ten": shipped,
        "chosen on the other nine": held_out,
        "median candidate": np.median(table, 0),
    }
    lines = ([name, *(f"{x:.1f}" for x in (*row, np.mean(row[: len(SCENES)])))] for name, row in rows.items())
    return markdown([["", *names, "the eight"], *lines])


if __name__ == "__main__":
    print(leave_one_out())
