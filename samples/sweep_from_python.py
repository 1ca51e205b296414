"""Sweep the segment length from Python, and look at the worst trial.

python samples/sweep_from_python.py [--quick]
"""

import sys

import testbed as tb

experiment = tb.Experiment(
    title="How long should a segment be?",
    media="camera",
    trials=3 if "--quick" in sys.argv else 50,
    seed=1,
    metrics="psnr",
    link={"codec": {"name": "dct", "segment": [4, 16, 64]}, "channel": "bsc:ber=1e-3"},
)
results = tb.run(experiment, "results/segments", workers=1, report="--quick" not in sys.argv)
print(results.answer)
for row in results.rows():
    print(f"{row['codec']:16} {row['bpp']:.3f} bpp  {row['psnr_y']:.2f} dB")

worst = min(results.trials(point=3), key=lambda trial: trial["psnr_y"])
tb.save(results.replay(point=3, trial=worst["trial"]).received, "results/segments/worst.png")
