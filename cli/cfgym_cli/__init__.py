"""The `cfgym` command: parsing and printing only."""

import sys

__all__ = ["main"]


def main() -> None:
    """Run the command line. What a user can mend gets one message and no traceback."""
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(130)


def _run() -> None:
    from cfgym import InputError
    from cfgym_baselines.jobs import WorkerError
    from cfgym_cli.commands import app
    from cfgym_cli.interrupts import recovering_interrupts, unwrapping_interrupts
    from cfgym_cli.printing import say
    from cfgym_cli.waiting import announcing_compilation

    try:
        with unwrapping_interrupts(), recovering_interrupts(), announcing_compilation():
            app(prog_name="cfgym")
    except (InputError, WorkerError) as error:
        say(f"Error: {error}", err=True)
        sys.exit(2)
    except OSError as error:
        say(f"Error: {error}. Check the path, its permissions and the disk's space.", err=True)
        sys.exit(2)
    except MemoryError:
        say("Error: out of memory. Use a smaller network, batch or number of workers.", err=True)
        sys.exit(2)
