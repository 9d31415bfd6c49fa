"""Handles each of one tenant's events once and in order, whatever the broker repeats or drops.

Needs `pip install pika`, and AMQP_URL, GATEBOOK_URL and GATEBOOK_AUDITOR_KEY.
Usage: python consumer.py TENANT CURSOR_FILE
"""

import json
import os
import sys
from pathlib import Path
from typing import Any
from urllib.request import Request, urlopen

import pika

Event = dict[str, Any]
tenant, cursor_file = sys.argv[1], Path(sys.argv[2])


def handle(event: Event) -> None:
    """Your work goes here. For exactly once, save the position in the same transaction."""
    print(json.dumps(event), flush=True)
    draft = cursor_file.with_suffix(".new")
    draft.write_text(str(event["position"] + 1))
    draft.replace(cursor_file)


def wanted() -> int:
    return int(cursor_file.read_text()) if cursor_file.exists() else 0


def fetch_until(position: float) -> None:
    """Fills a gap from the log itself, or catches up with its end."""
    while (first := wanted()) < position:
        query = f"limit={min(position - first, 1000)}" + (f"&cursor={first - 1}" if first else "")
        url = f"{os.environ['GATEBOOK_URL']}/v1/tenants/{tenant}/events?{query}"
        headers = {"X-Api-Key": os.environ["GATEBOOK_AUDITOR_KEY"]}
        with urlopen(Request(url, headers=headers), timeout=30) as answer:
            events = json.load(answer)["events"]
        if not events:
            return
        for event in events:
            handle(event)
        connection.process_data_events()  # heartbeats, during a long gap


connection = pika.BlockingConnection(pika.URLParameters(os.environ["AMQP_URL"]))
channel, queue = connection.channel(), f"example.{tenant}"
channel.queue_declare(
    queue, durable=True, arguments={"x-queue-type": "quorum", "x-max-length": 100_000}
)
channel.queue_bind(queue, "gatebook.events", f"{tenant}.*")
channel.basic_qos(prefetch_count=100)
print("listening", file=sys.stderr, flush=True)
fetch_until(float("inf"))

for delivery, _, body in channel.consume(queue):
    assert delivery and delivery.delivery_tag and body
    event = json.loads(body)["data"]
    fetch_until(event["position"])
    # Anything earlier is a repeat, but for a restore, which uses positions again.
    if event["position"] == wanted() or event["type"] == "LogRestored":
        handle(event)
    channel.basic_ack(delivery.delivery_tag)
