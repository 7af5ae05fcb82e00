"""What the runs of a program have come to, in sentences."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

_SMALL = 0.1  # the emulator's share, below which more runs change little
_BEYOND = 0.1  # the share of the posterior where no run may go


def round_line(found: Mapping[str, Any], several: bool) -> str:
    share = found["emulator_share"]
    of = f" of {found['output']}" * several
    amount = f"{share:.0%}" if share >= 0.005 else "under 1%"
    return (
        f"After round {found['round']}, with {found['runs']} runs, {amount} of the uncertainty in "
        f"an observation{of} is the emulator's"
        f"{', by a fit that did not converge' * (not found['converged'])}. "
        + ("More runs would change little." if share < _SMALL else "More runs would help.")
    )


def range_notes(found: Mapping[str, Any]) -> list[str]:
    return [
        f"{share:.0%} of the posterior has {name} where no run may go. To simulate there, widen "
        "its range, or give it bounds beyond that."
        for name, share in found["beyond"].items()
        if share > _BEYOND
    ]


def failure_notes(table: pd.DataFrame, folder: Path) -> list[str]:
    runs, notes = table.drop_duplicates("run"), []
    if len(failed := runs[runs["status"] == "failed"]):
        kinds = failed.groupby(failed["error"].str.partition(":")[0], sort=False)
        causes = sorted((rows for _, rows in kinds), key=len, reverse=True)[:3]
        notes.append(
            f"{len(failed)} of {len(runs)} simulations failed. `simulate --retry-failed` tries "
            "them again."
            + "".join(
                f"\n  {len(rows)} like {folder / rows['folder'].iloc[0]}: {rows['error'].iloc[0]}"
                for rows in causes
            )
        )
    if (decks := runs.loc[runs["status"] == "ok", "deck"].nunique()) > 1:
        notes.append(
            f"The simulations come from {decks} versions of the deck: see the column `deck`."
        )
    return notes
