"""`watch` does not take thinning for loss."""

import time

import pytest

from tests.system.live.served import Served
from weircast.api.dashboard import dashboard
from weircast.api.sampling import LEAST_INTERVAL_S
from weircast.client import Client
from weircast_testbed.emulation.deployment import ExperimentDeployment

pytestmark = pytest.mark.untimed

SCENARIO = """
duration: 1h
switches: [s]
links:
  - {from: src, to: s, rate: 10Mbit, delay: 2ms}
  - {from: s, to: fast, rate: 4Mbit, delay: 5ms}
  - {from: s, to: slow, rate: 1Mbit, delay: 5ms}
  - {from: s, to: lossy, rate: 2Mbit, delay: 5ms, loss: 10%}
sessions:
  - {name: v, scheme: branch, sources: [src], receivers: [fast, slow, lossy]}
"""


@pytest.mark.parametrize(
    ("shown", "column"),
    [(ExperimentDeployment, "thinned"), (lambda nodes: nodes, "thinned or lost upstream")],
    ids=["experiment", "lone-nodes"],
)
def test_thinning_has_its_own_column(shown, column):
    with Served(scenario=SCENARIO, shown=shown) as served, Client(served.address) as client:
        views = []
        for seconds in (3, 10):
            served.advance(seconds)
            time.sleep(LEAST_INTERVAL_S)
            views.append(next(client.telemetry()))
    hosts = dashboard(*views).renderables[0]
    cells = {str(each.header): list(map(str, each.cells)) for each in hosts.columns}
    percents = {
        node: [float(cells[heading][row].rstrip("%")) for heading in ("loss", column)]
        for row, node in enumerate(cells["host"])
        if node != "src"
    }
    assert percents["slow"] == [pytest.approx(0, abs=0.1), pytest.approx(76, abs=3)]
    # Half is thinned, and a tenth of the rest is lost.
    assert percents["lossy"] == [pytest.approx(5, abs=1.2), pytest.approx(52, abs=4)]
