"""What a unit shows of the receiver: the flags of its windows, and the findings behind their hints."""

import numpy as np

from rpidoa_cli.array_types import Mask
from rpidoa_cli.doa.arrays.model import ArrayModel
from rpidoa_cli.doa.bearings import Bearings
from rpidoa_cli.doa.carrier import carrier_wavevector
from rpidoa_cli.pipeline.condition.conditioning import Conditioned
from rpidoa_cli.pipeline.plan.unit import Unit
from rpidoa_cli.pipeline.results import Findings
from rpidoa_cli.pipeline.timing import check_timing


def inspect(
    unit: Unit, conditioned: Conditioned, bearings: Bearings, array: ArrayModel
) -> tuple[dict[str, Mask], Findings]:
    context, observation = unit.context, conditioned.observation
    is_out_of_step, delays = check_timing(unit, conditioned, bearings)
    has_dead, dead = np.zeros(unit.windows, bool), []
    if not bearings.live.all():
        # A channel that is very late seems deaf, and is named as late.
        is_dead = ~np.where(is_out_of_step[:, None], observation.live, bearings.live)
        has_dead = np.asarray(is_dead.any(axis=1) & ~is_dead.all(axis=1))
        dead = np.flatnonzero(is_dead[has_dead].any(axis=0)).tolist()
    carrier = None
    if conditioned.removed_mean is not None:
        carrier = carrier_wavevector(array, observation, conditioned.removed_mean, bearings)
    flags = conditioned.flags | {
        "not_converged": bearings.not_converged,
        "poor_fit": bearings.poor_fit,
        "dead_channel": has_dead,
        "channel_delay": is_out_of_step,
        "layout_suspect": np.full(unit.windows, context.is_layout_suspect),
    }
    return flags, Findings(
        dead_channels=context.channel_numbers(dead),
        loud_channels=context.channel_numbers(conditioned.loud_channels.tolist()),
        delays=delays,
        is_uncorrected=bool(bearings.is_uncorrected.any() or (not context.frequency_hz and bearings.model.any())),
        carrier_deg=None if carrier is None else float(context.geometry.angles_deg(carrier[None])[0, 0, 0]),
    )
