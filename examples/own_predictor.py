"""A custom predictor for the packets task, with the optimiser of the baselines."""

import cfgym_agents
import cfgym_baselines

TREND = 0.5


def extrapolated(problem, state):
    """Expect a share of the reports' last change again."""
    latest, before = state.reports[:2]  # each is (aps, devices, beams)
    return cfgym_baselines.packet_powers(problem, state, latest + TREND * (latest - before))


def main(drops=10, **options):
    # `stale` has the same optimiser and no prediction. Tune the baselines before you publish.
    report = cfgym_agents.evaluate(
        extrapolated, task="packets", methods=["stale"], drops=drops, tune=False, **options
    )
    for row in report.rows:
        print(f"{row['method']:12} {row['loss_ratio']:.1e} of packets lost")


if __name__ == "__main__":
    main()
