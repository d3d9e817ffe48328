"""The last stage: verified offers enter the warehouse, all days of a call or none."""

from collections.abc import Sequence

from prefect.client.schemas.objects import State

from bmp_core.model.inputs import Inputs
from bmp_core.model.result import Result
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.history import Run
from bmp_core.warehouse.publishing import Review
from bmp_core.warehouse.warehouse import Warehouse
from tasks.stage import stage


def _may_pass(task: object, task_run: object, state: State) -> bool:
    """Only a disk can fail by chance. Every other failure would come again."""
    return isinstance(state.data, WarehouseError)


@stage(retries=2, retry_delay_seconds=[1, 3], retry_condition_fn=_may_pass)
def publish(
    warehouse: Warehouse, days: Sequence[tuple[Inputs, Result]], force: bool, review: Review
) -> list[Run | None]:
    """Each day's new run; None where the warehouse had it already, or the review held it back."""
    return warehouse.publish_all(days, force, review=review)
