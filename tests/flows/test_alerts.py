"""Nights that fail, die or never come, seen from a receiver on loopback."""

import json
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from bmp_core.base.errors import InputError
from bmp_core.campaign.loading import load_campaign
from flows.deployment import write_prefect_yaml
from tests.support.services import running, tool, wait_for
from tests.support.shop import engine_that_hangs_once, write_shop

pytestmark = pytest.mark.xdist_group("prefect")


@pytest.fixture
def received(client):
    """The messages sent through the block custom-webhook/ops."""
    from prefect.blocks.notifications import CustomWebhookNotificationBlock

    def delete_automations():
        for automation in client.read_automations():
            client.delete_automation(automation.id)

    delete_automations()
    messages = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(204)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        url, text = f"http://127.0.0.1:{receiver.server_port}", {"text": "{{subject}}: {{body}}"}
        CustomWebhookNotificationBlock(name="ops", url=url, json_data=text).save("ops", overwrite=True)
        yield messages
        delete_automations()
        receiver.shutdown()


def test_someone_hears_of_a_killed_a_failed_and_a_missing_night(server, client, received, tmp_path):
    from prefect.client.schemas.actions import WorkPoolCreate

    from flows.runtime.alerts import watch

    setting, mark = engine_that_hangs_once(tmp_path)
    shop = write_shop(tmp_path / "shop", {1: 2, 2: "lots"}, setting)
    file = write_prefect_yaml(shop, load_campaign(shop).model_copy(update={"name": "watched"}))
    text = file.read_text().replace("notify: null", "notify: custom-webhook/ops")
    file.write_text(text.replace("name: bmp\n", "name: watched\n"))
    client.create_work_pool(WorkPoolCreate(name="watched", type="process", base_job_template=_template()))
    subprocess.run([tool("prefect"), "--no-prompt", "deploy", "--all"], cwd=shop, env=server, check=True)
    nightly = client.read_deployment_by_name("bmp-nightly/watched")
    assert nightly.global_concurrency_limit.limit == 1

    def heard(*words):
        return wait_for(lambda: any(all(word in text for word in words) for text in received), 120)

    worker = tool("prefect"), "worker", "start", "--pool", "watched", "--install-policy", "never"
    with running(*worker, env=server | {"PREFECT_WORKER_QUERY_SECONDS": "1"}, cwd=tmp_path):
        client.create_flow_run_from_deployment(nightly.id, parameters={"as_of": "2026-01-02"})
        assert heard("bmp watched: bmp-nightly failed", "lots")

        watch("watched", "custom-webhook/ops", silent_seconds=10, missing_hours=10 / 3600)
        killed = client.create_flow_run_from_deployment(nightly.id, parameters={"as_of": "2026-01-01"})
        wait_for(mark.exists)

    assert heard("bmp watched: bmp-nightly crashed", "No heartbeat for 10 s")
    assert client.read_flow_run(killed.id).state_name == "Crashed"
    assert heard("bmp watched: a night is missing")
    assert len(client.read_automations()) == 3  # renewed, not added to


def _template():
    from prefect.workers.process import ProcessWorker

    return ProcessWorker.get_default_base_job_template()


@pytest.mark.parametrize(
    ("block", "cause"), [("slack-webhook/nobody", "there is no block"), ("secret/word", "cannot send")]
)
def test_a_block_that_would_tell_nobody_is_refused(client, block, cause):
    from prefect.blocks.system import Secret

    from flows.runtime.alerts import watch

    Secret(value="x").save("word", overwrite=True)
    with pytest.raises(InputError, match=cause):
        watch("shop", block)
