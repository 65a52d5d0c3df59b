"""Many nodes as one service, on NATS JetStream.

A tick goes from MQTT through a `bridge` into the log, and from there through its partition's
`worker` to the stored state and back to MQTT. The `roster` says which node should do which job.
Nothing depends on its being right: every write passes a `fence`.
"""

from streamfit.cluster.node import open_node
from streamfit.cluster.reading import stored_bars

__all__ = ["open_node", "stored_bars"]
