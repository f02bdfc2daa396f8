"""The five figures of Athènes, Adjanor and Creuze, from public names only.

    python benchmarks/paper_figures.py           # quick and rough
    python benchmarks/paper_figures.py --full --data data/paper --images docs/images

Finished points are kept in the work folder, so a run that is stopped goes on where it was.
"""

import argparse
import csv
import json
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot, ticker
from scipy.optimize import curve_fit

import markovgraph as mg

SPECIES = ["A", "B", "A+B"]
BLUE, GREEN, RED = "#0072b2", "#009e73", "#d55e00"
PROTOCOL = {"steps": 200, "corrector": None, "method": "kps"}
THRESHOLD = 0.5927
FIT = ["coefficient", "g", "lag_0", "alpha", "delta", "alpha_error"]


def alloy(size, solutes):
    """The paper's alloy, on the paper's chain, which cancels flickers."""
    count = solutes if isinstance(solutes, int) else round(solutes * (size * size - 1))
    return mg.models.RandomAlloy(size, counts={"B": count}, keep_flickers=False)


class Job:
    """Where results go, and how hard to work for them."""

    def __init__(self, full, work, data, images):
        self.full, self.work = full, work / ("full" if full else "quick")
        self.data, self.images = data or self.work, images or self.work
        for folder in (self.work, self.data, self.images):
            folder.mkdir(parents=True, exist_ok=True)

    def sweep(self, name, alloys, **options):
        result = mg.models.sweep(alloys, self.work / f"{name}.csv", rng=1, **options)
        if not result.complete:
            raise SystemExit("Stopped. Run the same command to go on.")
        return list(result.rows)

    def once(self, name, compute):
        path = self.work / f"{name}.json"
        if not path.exists():
            path.with_suffix(".part").write_text(json.dumps(compute()))
            path.with_suffix(".part").replace(path)
        return json.loads(path.read_text())

    def table(self, name, rows, columns):
        with (self.data / f"{name}.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            for row in rows:
                cells = (bool(row[key]) if key == "warnings" else row[key] for key in columns)
                writer.writerow(f"{x:.7g}" if isinstance(x, float) else x for x in cells)

    def save(self, figure, number):
        figure.savefig(self.images / f"paper-{number}.png", dpi=130)
        pyplot.close(figure)


def with_errors(*names):
    return [column for name in names for column in (name, f"{name}_error")]


def vacancy_step(transition):
    return tuple(-np.sum(transition.displacement, axis=0).round().astype(int))


def figure_1(job):
    """The networks around a cluster of three solutes and the vacancy."""
    model = alloy(6, 3)
    start = "".join("B" if site in (1, 6, 7) else "A" if site else "." for site in range(36))
    place, trap = {start: np.zeros(2)}, [start]
    for state in trap:
        for move in model.transitions(state):
            if move.target not in place:
                place[move.target] = place[state] + vacancy_step(move)
                trap += [] if move.slow else [move.target]
    graph = mg.build_network(model, start=start, depth=3).subgraph(place).copy()
    graph.remove_edges_from([(u, v) for u, v in graph.edges() if u not in trap and v not in trap])
    mg.draw_reduction(graph, model.is_slow, job.images / "paper-1.png", pos=place, dpi=130)


def two_paths(model, start):
    """Find two ways through the trap to one state, that end a whole cell apart along x."""
    paths, ends = [[(start, 0, 0)]], {}
    for path in paths:
        state, x, y = path[-1]
        for other in ends.setdefault(state, []):
            if other[-1][2] == y and other[-1][1] != x and min(len(other), len(path)) > 4:
                return other, path
        if len(path) < 12 and all(other[-1] != path[-1] for other in ends[state]):
            ends[state].append(path)
            moves = [(m.target, *vacancy_step(m)) for m in model.transitions(state) if not m.slow]
            paths += [[*path, (target, x + dx, y + dy)] for target, dx, dy in moves]
    return None


def figure_2(job):
    """Two paths through a cluster that wraps the cell."""
    size, rng, found = 6, np.random.default_rng(3), None
    model = alloy(size, 13)
    while found is None:
        start = model.equilibrium_state(rng)
        found = two_paths(model, start)
    layout = model.configuration(start)
    figure, ax = pyplot.subplots(figsize=(9, 3.9), layout="constrained")
    for image in (-size, 0, size):
        x, y = (layout.positions + np.array([image, 0])).T
        for species, color in enumerate(["0.85", RED]):
            chosen = layout.occupancy == species
            ax.scatter(x[chosen], y[chosen], 170, color, label=None if image else "AB"[species])
        ax.scatter(x[layout.vacancy], y[layout.vacancy], 170, "w", marker="s", edgecolors="k")
    ax.scatter([], [], 170, "w", marker="s", edgecolors="k", label="vacancy, at the start")
    for path, color in zip(found, (BLUE, GREEN), strict=True):
        steps = np.array([point[1:] for point in path])
        points = layout.positions[layout.vacancy] + steps
        ax.plot(*points.T, color=color, lw=3, label="path by ({:+d}, {:+d})".format(*steps[-1]))
        ax.plot(*points[-1], "*", color=color, markersize=20)
    ax.add_patch(pyplot.Rectangle((-0.5, -0.5), size, size, fill=False, lw=2))
    ax.set_aspect("equal")
    ax.set_axis_off()
    figure.legend(loc="outside lower center", ncols=5, frameon=False, markerscale=0.7)
    job.save(figure, 2)


def figure_3(job):
    """The paper's protocol against composition, on 16×16."""
    dilute, dense = [1, 13, 26, 51, 64, 77, 90, 102, 115], [128, 140, 153, 179, 204, 230, 254]
    rows = []
    for name, counts, runs in [("dilute", dilute, 500_000), ("dense", dense, 10_000)]:
        alloys = [alloy(16, count) for count in counts]
        rows += job.sweep(name, alloys, trajectories=runs if job.full else runs // 20, **PROTOCOL)
    rows = [row for row in rows if row["coefficient"] in SPECIES]
    ratios = ["variance_reduction", "correlation_ratio", "control_variate"]
    columns = [
        "count_B",
        "coefficient",
        "concentration",
        "trajectories",
        "warnings",
        "value",
        "error",
    ]
    job.table("figure3", rows, columns + with_errors("standard", "optimal", *ratios))
    figure, axes = pyplot.subplots(2, 2, figsize=(9.5, 7), sharex=True, layout="constrained")
    for ax, column in zip(axes.flat, ["optimal", *ratios], strict=True):
        mg.plot.sweep(rows, SPECIES, y=column, per_atom=column == "optimal", ax=ax)
        ax.set_xlabel("C(B)")
        if column != "optimal":
            ax.get_legend().remove()
    axes[0, 1].set_ylim(0.5, 1e6)  # With one A atom left, conditioning leaves only round-off.
    axes[1, 1].set(yscale="linear", ylim=(0, 1.4))
    job.save(figure, 3)


def power_law(lag, g, shift, alpha, plateau):
    return g * (lag + shift) ** alpha + plateau


def fit_power_law(lags, term):
    """Fit the paper's four parameters by unweighted least squares, from the lag 2 on."""
    unit = -term[-1]
    found = curve_fit(power_law, lags[1:], term[1:] / unit, [1, 1, -1, -1], maxfev=100_000)[0]
    return found * [unit, 1, 1, unit]


def figure_4(job, solutes=51, replicas=10):
    """The curves against the lag. Independent replicas give the exponent its error."""
    lags = np.unique([*range(1, 20), *range(20, 201, 4)])
    terms = ["standard", "conditioned", "intra", "drift", "extra"]

    def replica(seed):
        count = 50_000 if job.full else 3000
        run = mg.estimate(alloy(16, solutes), trajectories=count, lags=lags, rng=seed, **PROTOCOL)
        if not run.complete:
            raise SystemExit("Stopped. Run the same command to go on.")
        return np.array([[getattr(run.curve(x), term) for term in terms] for x in SPECIES]).tolist()

    runs = np.array([job.once(f"lags-{i}", lambda i=i: replica(i)) for i in range(replicas)])
    values = runs[:, :, :, 0].mean(axis=0)
    errors = np.sqrt((runs[:, :, :, 1] ** 2).sum(axis=0)) / replicas
    figure, axes = pyplot.subplots(2, 3, figsize=(11.5, 6.4), sharex=True, layout="constrained")
    rows, fits = [], []
    for i, name in enumerate(SPECIES):
        (top, bottom), value, error = axes[:, i], values[i], errors[i]
        for j, color, style in [(0, RED, "--"), (1, BLUE, "-")]:
            band = value[j] - 1.96 * error[j], value[j] + 1.96 * error[j]
            top.fill_between(lags, *band, color=color, alpha=0.25, lw=0)
            top.plot(lags, value[j], style, color=color, label=terms[j])
        law = fit_power_law(lags, -value[4])
        others = [np.delete(runs[:, i, 4, 0], k, 0).mean(axis=0) for k in range(replicas)]
        spread = np.std([fit_power_law(lags, -term)[2] for term in others]) * (replicas - 1) ** 0.5
        bottom.plot(lags, value[3], color=GREEN, label="Γ(1) / ℓ")
        bottom.plot(lags, -value[4], "o", color=BLUE, ms=3, label="(1 − ℓ) Γ(ℓ − 1) / ℓ")
        fitted = f"fit, α = {mg.Measurement(law[2], spread)}".replace("-", "−")
        bottom.plot(lags[1:], power_law(lags[1:], *law), "k", lw=1, label=fitted)
        top.set(title=f"X = {name}", xscale="log")
        top.yaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
        bottom.set_xlabel("lag ℓ (steps)")
        bottom.legend(frameon=False, fontsize="small")
        fits.append(dict(zip(FIT, [name, *law, spread], strict=True)))
        numbers = np.stack([value, error], axis=1).reshape(-1, len(lags)).T
        for lag, row in zip(lags, numbers, strict=True):
            rows.append(
                {
                    "coefficient": name,
                    "lag": lag,
                    **dict(zip(with_errors(*terms), row, strict=True)),
                }
            )
    axes[0, 0].legend(frameon=False, fontsize="small")
    axes[0, 0].set_ylabel("D(X) at the lag ℓ")
    axes[1, 0].set_ylabel("terms of the bridging law")
    job.table("figure4", rows, list(rows[0]))
    job.table("figure4-fits", fits, FIT)
    job.save(figure, 4)


def precisions(method, size):
    """Pair ranges of composition with about the error that the paper's statistics give there."""
    if method == "kmc":
        near = (0.02, 0.003) if size < 64 else (0.06, 0.01)
        return [([0.65], near[0]), ([0.7], near[1]), ([0.8, 0.9], 0.001)]
    ranges = [[0.3, 0.35, 0.4, 0.45, 0.5], [0.55, 0.6, 0.65], [0.7], [0.8], [0.9]]
    errors = [0.01, 0.004, 0.001, 0.0004, 0.0001] if size < 64 else [0.03, 0.02, 0.01, 0.001, 0.001]
    return [([0.1, 0.2], 0.01), *zip(ranges, errors, strict=True)]


def size_sweeps(job, method):
    """Yield the default estimates for figure 5."""
    for size in (8, 12, 16, 24, 32, 64) if job.full else (8, 16, 32):
        for fractions, precision in precisions(method, size):
            alloys = [mg.models.RandomAlloy(size, counts=alloy(size, x).counts) for x in fractions]
            precision = precision if job.full else min(10 * precision, 0.05)
            name = f"{method}-{size}-{fractions[0]}"
            yield from job.sweep(name, alloys, method=method, precision=precision)


def figure_5(job):
    """D of the vacancy against composition and size, and what conditioning does for kMC."""
    kps, kmc = (list(size_sweeps(job, method)) for method in ("kps", "kmc"))
    alloys = [alloy(16, x) for x in (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 254, 255)]
    length = {"trajectories": 400, "steps": 10**6 if job.full else 30_000}
    plain = job.sweep("kmc-protocol", alloys, method="kmc", corrector=None, **length)
    point = ["method", "size", "count_B", "solute_fraction", "coefficient", "warnings"]
    shown = [row for row in kps + kmc if row["coefficient"] in SPECIES]
    job.table("figure5", shown, [*point, "value", "error"])
    summed = [row for row in plain if row["coefficient"] == "A+B"]
    job.table("figure5-kmc", summed, point + with_errors("optimal", "variance_reduction"))

    figure, axes = pyplot.subplots(1, 3, figsize=(12.5, 4.2), layout="constrained")
    mg.plot.sweep(kps, "A+B", ax=axes[0]).set_title("kinetic path sampling")
    mg.plot.sweep(kmc, "A+B", ax=axes[1]).set_title("kinetic Monte Carlo, above the threshold")
    mg.plot.sweep(plain, "A+B", y="variance_reduction", ax=axes[2])
    axes[2].set_title(f"kMC on 16×16, {length['steps']:,} steps")
    for ax in axes:
        ax.set_xlabel("C(B)")
        ax.axvline(THRESHOLD, color="0.6", lw=0.8, ls=":")
    job.save(figure, 5)
    wrapping_share(job, [r for r in kps if str(r["size"]) == "16" and r["coefficient"] == "B"])


def wrapping_share(job, rows):
    """How much of D_B on 16×16 comes from clusters that wrap the cell."""
    table = []
    for row in sorted((r for r in rows if 50 < r["count_B"] < 160), key=lambda r: r["count_B"]):

        def measure(count=row["count_B"]):
            part = alloy(16, count).wrapping_part(precision=0.02 if job.full else 0.2, rng=1)
            return part.value, part.error

        part, error = job.once(f"wrapping-{row['count_B']}", measure)
        table.append(
            row | {"wrapping": part, "wrapping_error": error, "share": part / row["value"]}
        )
    columns = ["count_B", "solute_fraction", "value", "error", *with_errors("wrapping"), "share"]
    job.table("wrapping", table, columns)


if __name__ == "__main__":
    figures = [figure_1, figure_2, figure_3, figure_4, figure_5]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--full", action="store_true", help="run at the paper's statistics")
    parser.add_argument("--only", type=int, nargs="+", choices=range(1, 6), help="figures to make")
    parser.add_argument("--work", type=Path, default="paper-figures", help="keeps finished points")
    parser.add_argument("--data", type=Path, help="for the tables (default: the work folder)")
    parser.add_argument("--images", type=Path, help="for the pictures (default: the work folder)")
    given = parser.parse_args()
    # Points that warn are marked in the tables, and are hollow in the pictures.
    warnings.simplefilter("ignore", mg.ConvergenceWarning)
    job = Job(given.full, given.work, given.data, given.images)
    for number in given.only or range(1, 6):
        figures[number - 1](job)
        print(job.images / f"paper-{number}.png", flush=True)
