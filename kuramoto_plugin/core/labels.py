"""Put values that come with labels into the order of a network's nodes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kuramoto_plugin.core.errors import InputError
from kuramoto_plugin.core.wording import listing


def in_node_order(name: str, values: Any, names: Sequence[str] | None, size: int) -> Any:
    """A dict, a pandas Series or a DataFrame's columns by node, and anything else as it is.

    Labels are compared as text. Nodes without ``names`` go by their indices.
    """
    if not hasattr(values, "items"):
        return values
    items = list(values.items())
    nodes = nodes_named(name, (label for label, _ in items), names, size)
    counts = np.bincount(np.array(nodes, dtype=np.intp), minlength=size)
    for fault, found in (("more than one value", counts > 1), ("no value", counts == 0)):
        if found.any():
            faulty = [names[node] if names else node for node in np.flatnonzero(found).tolist()]
            raise InputError(f"{name} has {fault} for {listing(('node', 'nodes'), faulty)}")
    ordered = [items[place][1] for place in np.argsort(nodes)]
    return np.transpose(ordered) if getattr(values, "ndim", 1) == 2 else ordered


def nodes_named(
    name: str, labels: Iterable[Any], names: Sequence[str] | None, size: int
) -> list[int]:
    """The node of each label."""
    known = names or [str(node) for node in range(size)]
    nodes = {label: node for node, label in enumerate(known)}
    if len(nodes) < size:
        [(repeated, _)] = Counter(known).most_common(1)
        raise InputError(f"{name} cannot go by label: several nodes are named {repeated!r}")
    texts = [str(label) for label in labels]
    if strangers := [text for text in texts if text not in nodes]:
        valid = (
            listing(("node is", "nodes are"), known, repr)
            if names
            else f"nodes are 0 to {size - 1}"
        )
        raise InputError(
            f"{name} has {listing(('the label', 'the labels'), strangers, repr)}, but the {valid}; "
            "to go by position, give a list or an array"
        )
    return [nodes[text] for text in texts]
