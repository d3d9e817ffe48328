"""How a function of the library becomes a Prefect task."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.utilities.annotations import quote

Parameters = ParamSpec("Parameters")
Value = TypeVar("Value")


def as_task(function: Callable[Parameters, Value], **options: Any) -> Task[Parameters, Value]:
    """Prefect keeps no values: the warehouse is the only record of what has been done."""
    return Task(function, cache_policy=NO_CACHE, persist_result=False, **options)


def stage(**options: Any) -> Callable[[Callable[Parameters, Value]], Callable[Parameters, Value]]:
    """A task whose arguments are quoted, or Prefect would search every label in them for futures."""

    def decorate(function: Callable[Parameters, Value]) -> Callable[Parameters, Value]:
        task: Callable[..., Value] = as_task(function, **options)

        @wraps(function)
        def call(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Value:
            return task(*map(quote, args), **{name: quote(value) for name, value in kwargs.items()})

        return call

    return decorate
