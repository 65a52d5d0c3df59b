"""An MQTT message as changes by symbol. Its topic decides which subscription reads it."""

from collections.abc import Callable, Generator, Sequence

from streamfit.ingest.messages.limits import Limits
from streamfit.ingest.messages.record import Market
from streamfit.ingest.messages.subscription import Decoded, Subscription, SubscriptionDecoder
from streamfit.topics import Topics, matched

__all__ = ["Decoded", "Decoder", "Market", "Subscription"]

_ROUTES, _ROUTE_LENGTH = 16384, 256


class Decoder:
    """Does no I/O. It remembers what it has warned of, so keep one for as long as possible."""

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
        """Never raises. Our own output is passed over, so that no filter can start a loop."""
        slices = self.slices(topic, payload)
        while True:
            try:
                next(slices)
            except StopIteration as done:
                decoded: Decoded = done.value
                return decoded

    def slices(self, topic: str, payload: bytes) -> Generator[None, None, Decoded]:
        """`decode`, pausing after each few milliseconds of a long message."""
        reader, symbol = self._routes.get(topic) or self._route(topic)
        # The latter is another daemon's refusal, which may be of one of ours.
        if reader is None or (topic.endswith("/rejected") and payload.startswith(b'{"topic": ')):
            return _nothing()
        return reader.slices(payload, symbol)

    def _route(self, topic: str) -> tuple[SubscriptionDecoder | None, str]:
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


def _nothing() -> Generator[None, None, Decoded]:
    yield from ()
    return Decoded({}, [])
