"""A generated indoor site, for the example, the benchmark and tests."""

import numpy as np

from cfgym.propagation.geometry import ap_grid
from cfgym.scenario import Scenario
from cfgym.sites.site import Site

CEILING_ABOVE_DEVICES_M = 6.5
CARRIER_GHZ = 3.5
SHADOWING_DB = 4.0


def indoor_hall(aps: int, positions: int, width_m: float, length_m: float, seed: int = 0) -> Site:
    """APs on a ceiling grid, under the InF-DH path loss of 3GPP TR 38.901, Table 7.4.1-1."""
    rng = np.random.default_rng(seed)
    aps_m = ap_grid(Scenario(num_aps=aps, floor_width_m=width_m, floor_length_m=length_m))
    devices_m = rng.random((positions, 2)) * (width_m, length_m)
    across_m = np.linalg.norm(aps_m[:, None] - devices_m, axis=2)
    distance_m = np.hypot(across_m, CEILING_ABOVE_DEVICES_M)
    mean_db = 33.63 + 21.9 * np.log10(distance_m) + 20 * np.log10(CARRIER_GHZ)
    loss_db = rng.normal(mean_db, SHADOWING_DB)
    return Site(path_loss_db=loss_db, ap_positions_m=aps_m, device_positions_m=devices_m)
