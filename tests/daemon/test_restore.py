"""An older store on the old broker: what the old one left there is judged, or cleared."""

import shutil

from tests.support.bars import BASE, day
from tests.support.waiting import until

CONFIG = '[[alerts]]\nname = "wild"\nwindow = 3\nabove = 1\n'
WILD = [{"date": str(day(x)), "high": 100 + 60 * (x % 2), "low": 90} for x in range(5)]


def test_alerts_of_the_old_store_are_judged_anew_or_go_with_their_symbol(daemon, mosquitto, peer):
    service, client = daemon(mosquitto, config=CONFIG).start(), peer(mosquitto)
    client.send("KEPT", BASE)
    client.result("KEPT")
    service.stop()
    backup = shutil.copytree(service.state, service.state.with_name("backup"))
    service.start()
    client.send("KEPT", {"delete": "all"})
    for symbol in ("KEPT", "CALM", "WILD", "GONE"):
        client.send(symbol, WILD)
        client.expect(f"streamfit/alerts/{symbol}/wild", state="raised")
    service.stop()
    shutil.rmtree(service.state)
    backup.rename(service.state)
    service.start()
    client.expect("streamfit/alerts/KEPT/wild", state="clear")

    client.send("CALM", BASE)
    client.send("WILD", WILD)
    client.send("GONE", {"delete": "all"})
    client.expect("streamfit/alerts/CALM/wild", state="clear")
    until(lambda: client.latest["streamfit/alerts/GONE/wild"] is None, "the alert's clearing")
    assert client.latest["streamfit/results/GONE/3"] is None
    assert len(client.on("streamfit/alerts/WILD/wild")) == 1
    until(lambda: client.expect("streamfit/status").get("counts", {}).get("raised") == 1)
