"""Fine-tune FFDNet on your own dates, then score each checkpoint on a labelled pair.

python examples/fine_tune.py SERIES PAIR OUT [key=value ...]

SERIES holds <place>/<dates>, and PAIR holds before.tif, after.tif and truth.tif.
"""

import subprocess
import sys
from pathlib import Path

import sarcd

series, pair, out = map(Path, sys.argv[1:4])
settings = [f"data.series='{series}'", f"out='{out}'", "checkpoint_every=100", *sys.argv[4:]]
subprocess.run([sys.executable, "-m", "sarcd", "train", *settings], check=True)

for weights in [None, *sorted(out.glob("checkpoints/step*.ckpt"))]:
    result = sarcd.detect(pair / "before.tif", pair / "after.tif", "ffdnet_kmeans", overrides={"weights": weights})
    print(f"{weights.name if weights else 'shipped'}: kappa {sarcd.score(result, pair / 'truth.tif').kappa:.3f}")
