"""The `cfgym` command: parsing and printing only."""

import sys
import traceback
import warnings

__all__ = ["main"]

MISSED_REQUIREMENT, BAD_INPUT, CRASH, INTERRUPTED, CLOSED_PIPE = 1, 2, 3, 130, 141
"""The exit codes."""


def main() -> None:
    """Run the command line. An error that the user can fix gets one message and no traceback."""
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception:
        traceback.print_exc()
        sys.exit(CRASH)


def _run() -> None:
    from cfgym import InputError
    from cfgym.support.checks import NoticeWarning
    from cfgym_baselines.evaluation.jobs import WorkerError
    from cfgym_cli.commands import MissedRequirementError, app
    from cfgym_cli.interrupts import recovering_interrupts, unwrapping_interrupts
    from cfgym_cli.printing import allow_any_encoding, say
    from cfgym_cli.waiting import announcing_compilation

    allow_any_encoding()
    warnings.simplefilter("ignore", NoticeWarning)  # the commands print them as notices
    try:
        with unwrapping_interrupts(), recovering_interrupts(), announcing_compilation():
            app(prog_name="cfgym")
    except MissedRequirementError:
        sys.exit(MISSED_REQUIREMENT)
    except SystemExit as stop:  # Typer and Rich exit with 1 after an EOFError or a closed pipe
        if stop.code != MISSED_REQUIREMENT:
            raise
        if isinstance(stop.__context__, BrokenPipeError):
            sys.exit(CLOSED_PIPE)
        raise RuntimeError("The command was aborted.") from stop
    except (InputError, WorkerError) as error:
        say(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except OSError as error:
        say(f"Error: {error}. Check the path, its permissions and the disk's space.", err=True)
        sys.exit(BAD_INPUT)
    except MemoryError:
        say("Error: out of memory. Use a smaller network, batch or number of workers.", err=True)
        sys.exit(BAD_INPUT)
