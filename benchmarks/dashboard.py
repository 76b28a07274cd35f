"""What the dashboard's requests cost the host, for a wide fleet and for a long history."""

import statistics
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from flask.testing import FlaskClient

from edgesketch_host._web.server import create_app
from tests.support.fleet import NOW, Fleet

from ._report import publish, table

WINDOW = 60
FLEETS = {"10,000 nodes, 5 windows": (10_000, 5), "2 nodes, a week of windows": (2, 10_080)}
LAST, BEFORE = NOW - WINDOW, NOW - 2 * WINDOW
REQUESTS = {
    "`fleet`": "fleet",
    "`nodes`, one page": "nodes",
    "`series`, the last hour": f"series?start={NOW - 3_600}",
    "`series`, all that is stored": "series",
    "`estimate`, the last window's change": (
        f"estimate?start={LAST}&against_start={BEFORE}&against_end={LAST}"
    ),
    "`breakdown`, the last window": f"breakdown?start={LAST}",
}
REPEATS = 5
FRAMES_A_COMMIT = 2_000


@contextmanager
def served_fleet(nodes: int, windows: int) -> Iterator[FlaskClient]:
    names = [f"node-{number}" for number in range(nodes)]
    with TemporaryDirectory() as folder, closing(Fleet(Path(folder), names)) as fleet:
        traffic = ({f"key-{key}": 100 + key * kind for key in range(10)} for kind in range(7))
        sketches = [fleet.sketch(counts).to_bytes() for counts in traffic]
        frames = [
            fleet.frame(name, NOW - age * WINDOW, sketches[(age + number) % len(sketches)])
            for age in range(windows, 0, -1)
            for number, name in enumerate(names)
        ]
        for first in range(0, len(frames), FRAMES_A_COMMIT):
            fleet.collector.receive(frames[first : first + FRAMES_A_COMMIT])
        fleet.settle()
        config = fleet.config
        yield create_app(config.web.access(), config, bytes, list, lambda: fleet.now).test_client()


def milliseconds(client: FlaskClient, path: str) -> str:
    """The median CPU time of a request, once no estimate is pending."""
    times: list[float] = []
    while len(times) < REPEATS:
        began = time.process_time()
        response = client.get(f"/api/v1/{path}")
        if response.status_code != 200:
            raise SystemExit(f"{path}: {response.text}")
        if '"pending":true' not in response.text:
            times.append(time.process_time() - began)
    return f"{1000 * statistics.median(times):,.0f} ms"


def main() -> None:
    columns = []
    for nodes, windows in FLEETS.values():
        with served_fleet(nodes, windows) as client:
            columns.append([milliseconds(client, path) for path in REQUESTS.values()])
    publish("api.md", "cost", table(["request", *FLEETS], zip(REQUESTS, *columns, strict=True)))


if __name__ == "__main__":
    main()
