"""The power policy for the lowest rate, whose optimum gives all devices the same SINR.

The other policies pass messages only between neighbours, and price a device by its weight. Here
each device sees how far it is from the level of all others, and its weight is not shown.
"""

import torch
from torch import Tensor

from cfgym_agents.networks.dense import DenseActor, DenseRound
from cfgym_agents.networks.graph import Draft
from cfgym_agents.networks.radio_graph import RadioGraph


def _log_target(graph: RadioGraph, draft: Draft, log_sinr: Tensor) -> Tensor:
    """The mean ln SINR, weighted by the prices; or a device's requirement if that is higher."""
    common = (draft.log_price.softmax(1) * log_sinr).sum(1, keepdim=True)
    return torch.maximum(graph.log_required, common)


class FairRound(DenseRound):
    """A dense round in which all devices aim at a common SINR."""

    def observed(self, graph: RadioGraph, draft: Draft, log_sinr: Tensor) -> Tensor:
        return graph.device_features(log_sinr, _log_target(graph, draft, log_sinr))

    def log_prices(
        self, graph: RadioGraph, draft: Draft, log_sinr: Tensor, features: Tensor
    ) -> Tensor:
        offset, step, lead = self.price(features).unbind(-1)
        lack = (_log_target(graph, draft, log_sinr) - log_sinr).clamp(-3, 3)
        moved = draft.log_price + offset + (0.5 + step) * lack
        draft.log_price = (moved - moved.amax(1, keepdim=True)).clamp(min=-12)
        return draft.log_price + lead * lack


class FairActor(DenseActor):
    """The default policy for the objective max_min. Untrained, it gives the zero action."""

    round_type = FairRound

    def revised(self, graph: RadioGraph, draft: Draft) -> Draft:
        graph.weight, draft.log_price = torch.ones_like(graph.weight), 0 * draft.log_price
        return super().revised(graph, draft)
