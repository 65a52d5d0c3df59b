"""Many nodes as one service, on NATS JetStream.

A tick goes from MQTT through a `bridge` into the *log*, a stream of waiting ticks. The symbols are
divided into *partitions*, and the partition's `worker` takes the tick from the log to the stored
state and publishes the results. The nodes' `leases` say which node should do which `job`. Nothing
depends on the leases being right: every write passes a `fence`.
"""

from streamfit.cluster.node import open_node

__all__ = ["open_node"]
