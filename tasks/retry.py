"""What makes a function a stage: when it is retried, and that Prefect sees only a stand-in for its error."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import duckdb
from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun

from hotdeck.sandbox import first_line
from hotdeck.tasks.failures import StageFailed, kind_of, stand_in

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

progress = logging.getLogger("hotdeck.progress")

_PASSING_FAULTS = (OSError, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException)
_RETRY_DELAYS_IN_SECONDS = [1.0, 4.0, 16.0]


def stage(name: str) -> Callable[[Callable[Arguments, Value]], Task[Arguments, Value]]:
    def decorate(function: Callable[Arguments, Value]) -> Task[Arguments, Value]:
        @wraps(function)
        def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
            progress.info("%s", name, extra={"is_transient": True})
            try:
                return function(*arguments, **keywords)
            except StageFailed as inner:
                # A task within this one has failed, and has had its own retries.
                failure = stand_in(str(inner), inner)
            except _PASSING_FAULTS as fault:
                failure = stand_in(f"{name}: {kind_of(fault)}", _explained(fault))
                failure.may_pass = True
            except Exception as error:
                failure = stand_in(f"{name}: {kind_of(error)}", error)
            except BaseException as interruption:
                # It may have come while an error was being handled.
                interruption.__context__ = None
                raise
            # Raised out here, so that the error is not its context.
            raise failure

        return task(
            name=name,
            # As a function, because Prefect takes the braces in a text for placeholders.
            task_run_name=lambda: name,
            retries=len(_RETRY_DELAYS_IN_SECONDS),
            retry_delay_seconds=_RETRY_DELAYS_IN_SECONDS,
            retry_condition_fn=_is_passing,
            # The warehouse holds what a stage made; Prefect is given nothing to hash or keep.
            cache_policy=NO_CACHE,
            persist_result=False,
        )(guarded)

    return decorate


def tell(text: str) -> None:
    """On the terminal and in Prefect's log, so it must hold no record's values."""
    progress.info("%s", text)
    get_run_logger().info("%s", text)


def _explained(fault: Exception) -> OSError:
    text = str(fault) if isinstance(fault, OSError) else first_line(fault)
    return OSError(
        f"{text.rstrip('.')}. Fix that, such as a full disk or a lock, and the same command goes on from here."
    )


def _is_passing(task: Task[..., Any], run: TaskRun, state: State[Any]) -> bool:
    failure = state.result(raise_on_failure=False)
    if isinstance(failure, StageFailed) and failure.may_pass:
        progress.info("%s met a fault that may pass, and is tried again", failure)
        return True
    return False
