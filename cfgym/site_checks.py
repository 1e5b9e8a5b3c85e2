"""Whether a scenario can be drawn on a site."""

from cfgym.radio.halls import HALLS
from cfgym.scenario import Scenario, radio_of
from cfgym.sites.site import Site
from cfgym.support.arrays import FloatArray
from cfgym.support.checks import InputError


def check_site(scenario: Scenario, site: Site) -> None:
    """Refuse a scenario that does not fit the site, which may be an empty one."""
    _check_fit(scenario, site)
    _check_floor(scenario, site)
    _check_positions(scenario, site)
    _check_rician_factor(scenario, site)


def _check_fit(scenario: Scenario, site: Site) -> None:
    if site.num_aps not in (None, scenario.num_aps):
        raise InputError(
            f"num_aps={scenario.num_aps}, but the site has {site.num_aps} APs. Set "
            f"num_aps={site.num_aps}, or if the site's rows are devices, transpose it."
        )
    if site.num_positions is not None and scenario.num_devices > site.num_positions:
        raise InputError(
            f"num_devices={scenario.num_devices}, but the site has only {site.num_positions} "
            f"device positions. Use at most {site.num_positions}."
        )
    if site.pilots is not None and site.pilots.max() >= scenario.pilot_length:
        raise InputError(
            f"The site uses pilot index {site.pilots.max():g}, but there are only "
            f"{scenario.pilot_length} pilots, counted from 0. "
            f"Set num_pilots={site.pilots.max() + 1:g}."
        )


def would_be_folded(site: Site, scenario: Scenario) -> bool:
    """Whether wrapping moves some position. On a wrapped floor, the far edge is the near one."""
    floor = scenario.floor_width_m, scenario.floor_length_m
    return any(((points < 0) | (points >= floor)).any() for points in _positions_of(site))


def whole_scenario_notices(scenario: Scenario, site: Site | None) -> list[str]:
    """What a whole `Scenario` may have from a preset, and a real site should not get."""
    if site is None:
        return []
    notices = []
    if scenario.wrap_around and _positions_of(site):
        notices.append(
            "The scenario's floor wraps around, so your positions near opposite edges are close "
            "together. For a real site, set wrap_around=False."
        )
    if site.path_loss_db is not None and _has_correlated_shadowing(scenario):
        notices.append(
            f"The scenario adds {scenario.shadowing_db:g} dB of shadowing to your path loss. To "
            "keep the loss as it is, set shadowing_db=0."
        )
    return notices


def _has_correlated_shadowing(scenario: Scenario) -> bool:
    return bool(scenario.shadowing_db and scenario.shadowing_decorrelation_m)


def _positions_of(site: Site) -> list[FloatArray]:
    return [each for each in (site.ap_positions_m, site.device_positions_m) if each is not None]


def _check_floor(scenario: Scenario, site: Site) -> None:
    floor = scenario.floor_width_m, scenario.floor_length_m
    if scenario.wrap_around and would_be_folded(site, scenario):
        raise InputError(
            f"Some positions are not inside the floor, from (0, 0) to {floor}, and wrap_around "
            "would fold them. Turn wrap_around off, or set floor_width_m and floor_length_m."
        )
    scatters_devices = site.path_loss_db is None and site.device_positions_m is None
    aps_m = site.ap_positions_m
    if scatters_devices and aps_m is not None and ((aps_m < 0) | (aps_m > floor)).any():
        raise InputError(
            f"Some APs stand outside the floor, from (0, 0) to {floor}, on which devices are "
            "scattered. Shift their positions, or set floor_width_m and floor_length_m."
        )


def _check_positions(scenario: Scenario, site: Site) -> None:
    if site.path_loss_db is None:
        return
    if len(_positions_of(site)) < 2 and radio_of(scenario).needs_angles:
        name, mend = "angular_spread_deg", "set angular_spread_deg=none"
        if scenario.angular_spread_deg is None:
            name, mend = "rician", "turn it off"
        raise InputError(
            f"{name} needs the angles between APs and devices, which a path loss does not "
            f"give. Add the positions of both (ap_file and device_file), or {mend}."
        )
    if _has_correlated_shadowing(scenario) and site.device_positions_m is None:
        raise InputError(
            "shadowing_decorrelation_m needs the distances between devices, which a path loss does "
            "not give. Add their positions (device_file), or set shadowing_db=0."
        )


def _check_rician_factor(scenario: Scenario, site: Site) -> None:
    knows_sight = scenario.channel in HALLS and site.path_loss_db is None
    if scenario.rician and scenario.rician_factor is None and not knows_sight:
        raise InputError(
            "Only a hall's own channel says which links are in sight. With this one, rician needs "
            "a rician_factor for all links, such as 5."
        )
