"""What `label` prints."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from soundtex.cli.printing import print_notice, print_result, print_table
from soundtex.cli.results import SHOWN_SOUNDS

if TYPE_CHECKING:
    import xarray as xr


def print_labels(result: "xr.Dataset") -> None:
    """Print the first labels, each class's accuracy, and the rows that are worth labelling next."""
    facts = result.attrs
    table = {name: result[name].to_numpy() for name in ("sound", "predicted", "confidence")}
    if len(table["sound"]):
        print_table(table, SHOWN_SOUNDS)
        print_result([""])
    else:
        print_notice([f"note: every row has a {facts['by']} already, so none was labelled"])
    predicted = table["predicted"].tolist()
    counts = Counter(f"{name:.15g}" if isinstance(name, float) else name for name in predicted)
    labelled = np.array([counts[name] for name in facts["classes"]])
    print_table(
        {
            "class": np.array(facts["classes"], object),
            "examples": np.array(facts["class_examples"]),
            "accuracy": np.round(facts["class_accuracy"], 2),
            "labelled": labelled,
        }
    )
    if np.isnan(facts["accuracy"]):
        accuracy = "The accuracy is not known: it needs a label's examples from two recordings."
    else:
        accuracy = (
            f"Cross-validated accuracy: {100 * facts['accuracy']:.1f} %, "
            f"with {facts['kept_together']} kept together."
        )
    print_result(["", accuracy])
    if not predicted:
        return
    blank = len(predicted) - labelled.sum()
    print_result([f"Labelled {labelled.sum():,}, and left {blank:,} blank as like no class."])
    asked = np.argsort(ranks := result["ask"].to_numpy())[: np.isfinite(ranks).sum()]
    print_result(["", "These would teach it most, if you label them with annotate:"])
    names = ("sound", "nearest_label", "confidence")
    print_table({name: result[name].to_numpy()[asked] for name in names})


def print_groups(result: "xr.Dataset") -> None:
    """Print each group's size, and its most typical sound."""
    groups, typical = result["group"].to_numpy(), result["typical"].to_numpy()
    order = np.argsort(groups[typical])
    print_table(
        {
            "group": groups[typical][order],
            "sounds": np.bincount(groups)[groups[typical][order]],
            "typical": result["sound"].to_numpy()[typical][order],
        }
    )
