"""The speed-ups as one picture."""

import matplotlib.pyplot as plt


def draw(rows, path):
    rows = sorted((row for row in rows if row.ratio), key=lambda row: row.ratio)
    labels = [f"{row.work}  [{row.peer.partition(':')[0]}]" for row in rows]
    figure, axes = plt.subplots(figsize=(9, 0.27 * len(rows) + 0.9), layout="constrained")
    colours = ["#2b6cb0" if row.ratio >= 1 else "#c05621" for row in rows]
    bars = axes.barh(labels, [row.ratio - 1 for row in rows], left=1, color=colours)
    axes.bar_label(bars, [row.result for row in rows], padding=3, fontsize=8)
    axes.set_xscale("log")
    axes.set_xlim(rows[0].ratio / 1.8, rows[-1].ratio * 1.8)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xlabel("hri's speed over that of the [peer]")
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)
