"""Many nodes as one service, on NATS JetStream.

A tick goes from MQTT through a `bridge` into the log, and from there through its partition's
`worker` to the stored state and back to MQTT. The nodes' `leases` say which should do which
`job`. Nothing depends on their being right: every write passes a `fence`.
"""

from streamfit.cluster.node import open_node

__all__ = ["open_node"]
