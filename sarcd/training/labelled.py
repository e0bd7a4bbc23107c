"""Kappa on labelled pairs while a network trains. The pairs are only scored, never learned from."""

import tempfile
from pathlib import Path
from statistics import fmean
from typing import Any

from lightning import Callback, Trainer

from sarcd.data.benchmark import folder_pairs
from sarcd.evaluation.scoring import score
from sarcd.nets.weights import save_weights
from sarcd.scene.detection import detect


class LabelledPairs(Callback):
    """Runs ``method`` with the current weights, just as ``sarcd detect`` would, after each validation."""

    def __init__(self, folder: str, method: str) -> None:
        self.pairs, self.method = folder_pairs(folder), method

    def on_validation_epoch_end(self, trainer: Trainer, module: Any) -> None:
        kappas = {}
        with tempfile.TemporaryDirectory() as scratch:
            save_weights(module.network, weights := Path(scratch) / "weights.pt")
            for pair in self.pairs:
                own = {"weights": weights, "trust_code": True}
                result = detect(pair.before, pair.after, self.method, device=module.device, overrides=own)
                kappas[f"pairs/{pair.name}/kappa"] = score(result, pair.truth).kappa
        module.log_dict({**kappas, "pairs/kappa": fmean(kappas.values())}, sync_dist=True)
