"""The default search against published results. Each run is a new process with no compiled programs kept.

python benchmarks/search.py [CITY ...] [--seeds 5] [--seconds S] [--objective route-time] [--method grasp]
"""

import argparse
import os
import statistics
from pathlib import Path

import recheck
from common import ROUTE_RULES, SEVILLE, describe_machine, load, rtnd, table

SECONDS = {
    "mandl1": 10,
    "mumford0": 60,
    "mumford1": 60,
    "mumford2": 60,
    "mumford3": 60,
    "seville": 20,
}


def keep_if_best(name: str, score: str, value: float, lines: list[list[int]]) -> None:
    path = recheck.BEST / f"{name}-{score}.txt"
    if not path.exists() or value < recheck.kept_scores(path)[score]:
        path.parent.mkdir(exist_ok=True)
        rows = [
            f"{name} {score} {value:.4f}",
            str(len(lines)),
            *("-".join(map(str, line)) for line in lines),
        ]
        path.write_text("\n".join(rows) + "\n")


def run(name: str, seed: int, options: argparse.Namespace) -> tuple[float, dict]:
    data, score = Path(os.environ["RTND_DATA"]), options.objective.replace("-", "_")
    shared = [
        "--seconds",
        options.seconds or SECONDS[name],
        "--seed",
        seed,
        "--method",
        options.method,
    ]
    if name == "seville":
        result = rtnd(
            "design", "links", data / SEVILLE, "--choice", "threshold", *shared
        )
        value = recheck.covered_trips(load(SEVILLE), result["design"]["links"])
    else:
        rules = [
            part
            for pair in zip(
                ["--line-count", "--min-stops", "--max-stops"], ROUTE_RULES[name]
            )
            for part in pair
        ]
        result = rtnd(
            "design",
            "lines",
            data / name,
            "--objective",
            score,
            "--transfer-penalty",
            recheck.PENALTY,
            *rules,
            *shared,
        )
        value = recheck.route_scores(name, load(name), result["design"]["lines"])[score]
        keep_if_best(name, score, value, result["design"]["lines"])
    if abs(value - result["objective"]) > 1e-9 * value:
        raise SystemExit(
            f"{name}: the search reports {result['objective']}, and networkx finds {value}."
        )
    return value, result


def row(name: str, options: argparse.Namespace) -> list[str]:
    values, results = zip(*(run(name, seed, options) for seed in range(options.seeds)))
    return [
        name,
        f"{max(result['seconds'] for result in results):.1f}",
        *(
            f"{figure:.6g}"
            for figure in (statistics.median(values), min(values), max(values))
        ),
        f"{statistics.median(result['evaluations'] for result in results):,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cities", nargs="*", default=list(SECONDS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--objective", default="mean-time")
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    print(describe_machine())
    table(
        ["city", "seconds", "median", "least", "most", "designs scored"],
        (row(n, options) for n in options.cities),
    )


if __name__ == "__main__":
    main()
