"""The Lightning test loop: one step for each method and pair."""

import re
from pathlib import Path
from statistics import fmean
from typing import Any

from lightning import LightningModule
from lightning.pytorch.loggers import TensorBoardLogger

from sarcd.evaluation.cases import Case
from sarcd.evaluation.figures import error_picture
from sarcd.evaluation.scoring import Truth
from sarcd.evaluation.tables import Record
from sarcd.evaluation.views import further_views
from sarcd.raster.write import write_picture
from sarcd.scene.detection import Detection


class EvaluationModule(LightningModule):
    """Writes each case's map and error picture under ``folder``, and gathers ``records``, one for each view.

    ``options`` are `Detection`'s. The truth mask is opened only once the map exists.
    """

    def __init__(self, cases: list[Case], folder: Path, options: dict[str, Any], device: str, views: int = 1) -> None:
        super().__init__()
        self.cases, self.folder, self.options, self.detection_device = cases, folder, options, device
        self.labels = list(dict.fromkeys(case.label for case in cases))
        self.views, self.records = views, list[Record]()

    def _place(self, case: Case) -> str:
        if len(self.labels) == 1:
            return case.pair.name
        words = re.sub(r"[^\w.]+", "_", case.label).strip("_.")
        return f"{self.labels.index(case.label):02d}_{words[:60]}/{case.pair.name}"

    def test_step(self, index: int, batch_index: int) -> None:
        case = self.cases[index]
        detection = Detection(case.pair.before, case.pair.after, case.choice, **self.options)
        result = detection.run(self.detection_device)
        truth = Truth(case.pair.truth, result.grid, str(case.pair.before))
        metrics, errors, place = truth.score(result), error_picture(result, truth), self._place(case)
        result.save(self.folder / place / "change.tif")
        result.save_steps(self.folder / place)
        write_picture(self.folder / place / "errors.png", errors)
        names = {"label": case.label, "method": case.choice.name, "preset": case.choice.preset, "scene": case.pair.name}
        more = {"paper_kappa": case.paper, "settings": case.choice.settings, "notes": result.notes}
        scores = [metrics, *further_views(detection, truth, self.views, self.detection_device)]
        for number, own in enumerate(scores):
            self.records.append(names | own.as_dict() | more | ({"view": number} if self.views > 1 else {}))
        self.log("test/mean_kappa", fmean(own.kappa for own in scores), batch_size=1)
        if isinstance(self.logger, TensorBoardLogger):
            self.logger.log_metrics({f"{place}/{key}": value for key, value in metrics.as_dict().items()}, step=0)
            self.logger.experiment.add_image(f"{place}/errors", errors, dataformats="HWC")
