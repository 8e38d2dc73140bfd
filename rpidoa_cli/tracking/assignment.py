"""Global nearest neighbour: the assignment of simultaneous measurements to tracks that costs least in all."""

import numpy as np


def assigned(costs: list[dict[int, float]], sharing_cost: float) -> list[int | None]:
    """Each measurement's track, from the costs of those whose gates it is in; None if it is in no gate.

    A track takes one measurement. Each further one may still go to its cheapest track, for `sharing_cost` more.
    """
    cheapest = [min(row, key=row.__getitem__) if row else None for row in costs]
    gated = [at for at, row in enumerate(costs) if row]
    shared = {at: min(costs[at].values()) + sharing_cost for at in gated}
    options = [(at, track) for at in gated for track, cost in costs[at].items() if cost < shared[at]]
    if len({cheapest[at] for at in gated}) == len(gated) or len(options) == len(gated):
        return cheapest

    # Its import takes as long as a gigabyte of samples, and only a real contest comes this far.
    from scipy.optimize import linear_sum_assignment

    tracks = sorted({track for _, track in options})
    table = np.where(np.eye(len(gated)), [shared[at] for at in gated], np.inf)
    table = np.hstack([[[costs[at].get(track, np.inf) for track in tracks] for at in gated], table])
    for at, column in zip(gated, linear_sum_assignment(table)[1], strict=True):
        cheapest[at] = tracks[column] if column < len(tracks) else cheapest[at]
    return cheapest
