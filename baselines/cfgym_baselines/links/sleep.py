"""Choose which APs sleep. The devices then take their links among those that are awake."""

from collections.abc import Callable

import numpy as np

from cfgym import Scenario
from cfgym.batch import Batch
from cfgym.radio.selection import select_aps
from cfgym.support.arrays import BoolArray, FloatArray
from cfgym.support.progress import report_progress
from cfgym.tasks.state import State
from cfgym_baselines.links.ranking import link_score
from cfgym_baselines.links.rules import gain_shares

SHORTLIST = 24
"""With more APs awake, a step tries only this many: those whose loss was best when last tried."""

SWAP_PARTNERS = 4
"""An AP may hand over to this many sleepers: those that reach its devices most like it."""

BATCH_NUMBERS = 2_000_000
LinksOf = Callable[[BoolArray], BoolArray]


class AwakeSets:
    """One drop's sets of awake APs, each scored at most once. A set is a mask over the APs.

    Args:
        links_of: Gives the links of one set, (1, aps, devices). By default they are the paper's.
    """

    def __init__(self, scenario: Scenario, drop: Batch, links_of: LinksOf | None = None) -> None:
        self.scenario, self.drop, self._links_of = scenario, drop, links_of
        self._scores: dict[bytes, float] = {}

    def links(self, awake: BoolArray) -> BoolArray:
        """The links of each set. A sleeper wakes only for a device that has no other place."""
        if self._links_of is not None:
            return np.concatenate([self._links_of(each) for each in awake])
        drops = self._copies(len(awake))
        gain = drops.gain * awake[:, :, None]
        wanted = select_aps(gain, self.scenario.selection_threshold)
        if drops.objective.counts_consumption:  # a device that adds nothing gets no link
            earns = (drops.weights > 0) & drops.objective.counts_rates
            wanted &= (earns | (drops.required_rate > 0))[:, None]
        return drops.valid_links(self.scenario, wanted, priority=gain + 1e-30 * drops.gain)

    def scores(self, awake: BoolArray) -> FloatArray:
        """The `link_score` of each set."""
        new = list({each.tobytes(): each for each in awake if self._is_new(each)}.values())
        numbers = max(array.size for array in vars(self.drop.form).values())
        size = max(BATCH_NUMBERS // numbers, 1)
        for first in range(0, len(new), size):
            sets = np.array(new[first : first + size])
            linked = self._copies(len(sets)).with_links(self.scenario, self.links(sets))
            self._scores |= zip(map(np.ndarray.tobytes, sets), link_score(linked), strict=True)
        return np.array([self._scores[each.tobytes()] for each in awake])

    def best(self, count: int) -> BoolArray:
        """The best sets so far, with the best first."""
        keys = sorted(self._scores, key=self._scores.__getitem__, reverse=True)[:count]
        return np.array([np.frombuffer(key, bool) for key in keys])

    def _is_new(self, awake: BoolArray) -> bool:
        return awake.tobytes() not in self._scores

    def _copies(self, count: int) -> Batch:
        return self.drop[np.zeros(count, int)]


def switch_off(batch: Batch, state: State) -> BoolArray:
    """Put the AP to sleep whose loss raises the score most, and repeat until none does."""
    serving = np.empty(batch.serving.shape, bool)
    for i in range(len(batch)):
        sets = AwakeSets(state.scenario, batch[i : i + 1])
        serving[i] = sets.links(switch_off_greedily(sets)[None])[0]
    return serving


def switch_off_greedily(sets: AwakeSets) -> BoolArray:
    """The set at which `switch_off` stops. A loss that changes nothing is taken too."""
    aps = sets.scenario.num_aps
    awake, last_gain = np.ones(aps, bool), np.full(aps, np.inf)
    score = sets.scores(awake[None])[0]
    while awake.sum() > 1:
        report_progress(f"Choosing links: {awake.sum()} APs awake")
        ranked = np.flatnonzero(awake)[np.argsort(-last_gain[awake], kind="stable")]
        shortlist = ranked if awake.all() else ranked[:SHORTLIST]
        for tried in (shortlist, ranked):  # before it stops, it tries them all
            scores = sets.scores(awake & (np.arange(aps) != tried[:, None]))
            last_gain[tried] = scores - score
            if scores.max() >= score:
                break
        else:
            break
        awake[tried[scores.argmax()]], score = False, scores.max()
    return awake


def search_from(sets: AwakeSets, awake: BoolArray) -> BoolArray:
    """Improve a set by swaps, and then try sets with fewer or more APs for as long as that pays.

    Each new size gets its own swaps before it is judged, since the APs of a good set are seldom
    well placed to cover for one another.
    """
    root_share = np.sqrt(gain_shares(sets.drop)[0])
    unit = root_share / (np.linalg.norm(root_share, axis=1, keepdims=True) + 1e-100)
    likeness, aps = unit @ unit.T, np.arange(len(awake))
    awake, score = _after_swaps(sets, awake, likeness)
    for is_waking in (False, True):
        while len(flipped := aps[awake != is_waking]) > (0 if is_waking else 1):
            resized = awake ^ (aps == flipped[:, None])
            found, reached = _after_swaps(sets, resized[sets.scores(resized).argmax()], likeness)
            if reached <= score:
                break
            awake, score = found, reached
    return awake


def _after_swaps(
    sets: AwakeSets, awake: BoolArray, likeness: FloatArray
) -> tuple[BoolArray, float]:
    """Let one AP after another hand over to a sleeper, until no such swap raises the score."""
    aps, score, has_improved = np.arange(len(awake)), sets.scores(awake[None])[0], not awake.all()
    while has_improved:
        has_improved = False
        for m in aps[awake]:
            report_progress(f"Choosing links: swaps among {awake.sum()} awake APs")
            partners = aps[~awake][np.argsort(-likeness[m, ~awake], kind="stable")[:SWAP_PARTNERS]]
            swapped = (awake & (aps != m)) | (aps == partners[:, None])
            if (scores := sets.scores(swapped)).max() > score:
                awake, score, has_improved = swapped[scores.argmax()], scores.max(), True
    return awake, score
