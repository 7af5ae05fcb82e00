"""Problems in which it is known which terms are at work, and how often that is misjudged.

python -m tests.support.structures 40
"""

import sys

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ibfu_sweep.scoring.structure import structure
from tests.support import models

TRUTHS = {"nothing": [], "a varies": ["a"], "b varies": ["b"], "a discrepancy": ["delta"]}
TRUTHS["a varies, and a discrepancy"] = ["a", "delta"]


def eta(x, theta):
    return theta[:, 0] * x[:, 1] + theta[:, 1] * x[:, 2]


def answers(active, seed, size=0.15, count=40):
    """For each term, whether its answer is right, wrong or undecided. The noise sd is 0.05."""
    rng = np.random.default_rng(seed)
    x = rng.random((count, 3))
    wave = {name: size * np.sin(3 * x[:, 0] + rng.uniform(1, 2)) * 2**0.5 for name in active}
    theta = np.column_stack([0.55 + wave.get("a", 0 * x[:, 0]), 0.35 + wave.get("b", 0 * x[:, 0])])
    y = eta(signed(x), theta) + wave.get("delta", 0) + 0.05 * rng.standard_normal(count)
    table = structure(("a", "b"), models.model(x, y, lambda x, t: eta(signed(x), t)), rng)
    yes = table["answer"].isin(["varies", "needed"])
    marks = np.where(yes == table["field"].isin(active), "right", "wrong")
    return dict(
        zip(
            table["field"],
            np.where(table["answer"] == "undecided", "undecided", marks),
            strict=True,
        )
    )


def signed(x):
    return 4 * x - 2


if __name__ == "__main__":
    rows = []
    with threadpool_limits(1):
        for size in (0.15, 0.04):
            for number, active in enumerate(TRUTHS.values()):
                for seed in range(int(sys.argv[1])):
                    for field, mark in answers(active, [seed, number], size).items():
                        term = "delta" if field == "delta" else "a parameter's varying"
                        rows.append((size, term, "present" if field in active else "absent", mark))
    found = pd.DataFrame(rows, columns=["size", "term", "truth", "answer"])
    print(pd.crosstab([found["size"], found["term"], found["truth"]], found["answer"]))
