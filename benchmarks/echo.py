"""The least that an aiomqtt service can do: publish each message again, at QoS 1.

Arguments: the broker's port, and how many publishes may be under way at once.
"""

import asyncio
import socket
import sys

import aiomqtt


async def echo(port: int, at_once: int) -> None:
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, keepalive=600, socket_options=no_delay) as client:
        client.pending_calls_threshold = at_once
        await client.subscribe("streamfit/ticks/#", qos=1)
        print("ready", flush=True)
        slots = asyncio.Semaphore(at_once)
        async with asyncio.TaskGroup() as tasks:
            async for message in client.messages:
                topic = message.topic.value.replace("/ticks/", "/results/")
                publishing = client.publish(topic, message.payload, qos=1, retain=True)
                if at_once == 1:
                    await publishing
                else:
                    await slots.acquire()
                    tasks.create_task(publishing).add_done_callback(lambda _: slots.release())


if __name__ == "__main__":
    asyncio.run(echo(*map(int, sys.argv[1:])))
