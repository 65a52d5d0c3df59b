"""An MQTT message as changes by symbol. Its topic decides which subscription reads it."""

from collections.abc import Callable, Sequence

from streamfit.ingest.messages.limits import Limits
from streamfit.ingest.messages.record import Market
from streamfit.ingest.messages.subscription import Decoded, Subscription, SubscriptionDecoder
from streamfit.steps import Steps, finish
from streamfit.topics import Topics, matched

__all__ = ["Decoded", "Decoder", "Market", "Subscription"]

_ROUTES, _ROUTE_LENGTH = 16384, 256


class Decoder:
    """Reads the messages of all tick filters, with no I/O.

    It remembers what it has warned of, so keep one for as long as possible.
    """

    def __init__(
        self,
        subscriptions: Sequence[Subscription],
        topics: Topics,
        limits: Limits,
        market_of: Callable[[str], Market],
    ) -> None:
        self._readers = [SubscriptionDecoder(each, limits, market_of) for each in subscriptions]
        self._topics = topics
        self._routes: dict[str, tuple[SubscriptionDecoder | None, str]] = {}

    def decode(self, topic: str, payload: bytes) -> Decoded:
        """A message's changes and refusals. Our own output has none, so no filter starts a loop."""
        return finish(self.steps(topic, payload))

    def steps(self, topic: str, payload: bytes) -> Steps[Decoded]:
        """`decode` in steps, for a service that a long message must not hold up."""
        reader, symbol = self._routes.get(topic) or self._route(topic)
        # Two daemons that refused each other's refusals would never stop.
        if reader is None or (topic.endswith("/rejected") and payload.startswith(b'{"topic": ')):
            return _nothing()
        return reader.steps(payload, symbol)

    def _route(self, topic: str) -> tuple[SubscriptionDecoder | None, str]:
        """The decoder of the first filter that matches, and the symbol that the topic names."""
        reader = next(
            (each for each in self._readers if matched(each.filter, topic) is not None), None
        )
        if reader is None or self._topics.is_output(topic):
            return None, ""
        route = reader, self._topics.symbol(topic, reader.filter)
        if len(self._routes) >= _ROUTES:
            self._routes.clear()
        if len(topic) <= _ROUTE_LENGTH:
            self._routes[topic] = route
        return route


def _nothing() -> Steps[Decoded]:
    yield from ()
    return Decoded({}, [])
