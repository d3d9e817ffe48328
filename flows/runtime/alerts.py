"""The Prefect automations that notice a failed, crashed or missing night, and tell someone.

They run on the server, since a run that is killed, or never starts, can tell nobody itself.
"""

from collections.abc import Iterator
from datetime import timedelta
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.objects import StateType
from prefect.events.actions import ChangeFlowRunState, SendNotification
from prefect.events.schemas.automations import AutomationCore, EventTrigger, Posture
from prefect.exceptions import ObjectNotFound

from bmp_core.base.faults import quoted, refusal

_PLACE = "prefect.yaml, notify"
_HEARTBEAT = "prefect.flow-run.heartbeat"
_FLOWS = ("bmp-nightly", "bmp-backfill")
_SILENCE = "bmp: crash silent runs"
_ENDS = ("Completed", "Failed", "Crashed", "Cancelled")


def watch(
    deployment: str, notify: str | None = None, silent_seconds: float = 300, missing_hours: float = 26
) -> dict[str, str]:
    """The step of `prefect deploy` that makes or renews the automations of the deployments of this name.

    `notify` is a notification block, as TYPE/NAME. Without one, dead runs are still marked as crashed.
    """
    with get_client(sync_client=True) as client:
        wanted = [_crash_when_silent(timedelta(seconds=silent_seconds))]
        if notify:
            wanted += _notifications(deployment, _block_id(client, notify), timedelta(hours=missing_hours))
        else:
            print("Nobody will hear of a failed or missing night: set `notify` in prefect.yaml.")
        for old in client.read_automations():
            if old.name.startswith((_name(deployment, ""), _SILENCE)):
                client.delete_automation(old.id)
        for automation in wanted:
            client.create_automation(automation)
    return {}


def _name(deployment: str, purpose: str) -> str:
    return f"bmp {deployment}: {purpose}"


def _related(role: str, *names: str) -> dict[str, str | list[str]]:
    return {"prefect.resource.role": role, "prefect.resource.name": list(names)}


def _trigger(deployment: str | None, flows: tuple[str, ...], **conditions: object) -> EventTrigger:
    """Runs are matched by name, since the deployments have no ids before they are made."""
    related = [_related("flow", *flows), *([_related("deployment", deployment)] if deployment else [])]
    runs = {"match": {"prefect.resource.id": "prefect.flow-run.*"}, "match_related": related}
    return EventTrigger.model_validate(runs | conditions)


def _events(*states: str) -> set[str]:
    return {f"prefect.flow-run.{state}" for state in states}


def _crash_when_silent(silence: timedelta) -> AutomationCore:
    """A run whose process or machine has died would otherwise stay Running for ever.

    One automation serves every campaign, since a heartbeat does not name its deployment.
    """
    trigger = _trigger(
        None,
        _FLOWS,
        posture=Posture.Proactive,
        after={_HEARTBEAT},
        expect={_HEARTBEAT, *_events(*_ENDS)},
        for_each={"prefect.resource.id"},
        within=silence,
    )
    reason = f"No heartbeat for {silence.total_seconds():g} s: the run's process or its machine has died."
    action = ChangeFlowRunState(state=StateType.CRASHED, message=reason)
    return AutomationCore(name=_SILENCE, trigger=trigger, actions=[action])


def _notifications(deployment: str, block: UUID, gap: timedelta) -> Iterator[AutomationCore]:
    def notification(purpose: str, trigger: EventTrigger, subject: str, body: str) -> AutomationCore:
        action = SendNotification(block_document_id=block, subject=_name(deployment, subject), body=body)
        return AutomationCore(name=_name(deployment, purpose), trigger=trigger, actions=[action])

    yield notification(
        "report failures",
        _trigger(deployment, _FLOWS, expect=_events("Failed", "Crashed")),
        "{{ flow.name }} {{ flow_run.state.name | lower }}",
        "{{ flow_run.state.message }}\n{{ flow_run | ui_url }}",
    )
    yield notification(
        "report missing nights",
        _trigger(
            deployment, ("bmp-nightly",), posture=Posture.Proactive, expect=_events("Completed"), within=gap
        ),
        "a night is missing",
        f"No nightly run has completed for {gap / timedelta(hours=1):g} hours, so older offers are still "
        "live. See that the worker runs, and that the schedule is active.",
    )


def _block_id(client: SyncPrefectClient, block: str) -> UUID:
    kind, _, name = block.partition("/")
    try:
        document = client.read_block_document_by_name(name or "-", kind, include_secrets=False)
    except ObjectNotFound:
        cause = f"there is no block {quoted(block)}; `prefect block ls` lists each as TYPE/NAME"
        raise refusal(_PLACE, cause) from None
    if document.block_schema is None or "notify" not in document.block_schema.capabilities:
        raise refusal(_PLACE, f"the block {quoted(block)} cannot send notifications")
    return document.id
