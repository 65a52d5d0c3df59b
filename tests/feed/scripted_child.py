"""A feed's real process, with a script in the place of `run_feed`.

The script is the file that has the feed's first symbol as its name, in the working directory.
"""

import asyncio
import sys
from pathlib import Path
from types import SimpleNamespace

from streamfit.errors import StreamfitError
from streamfit.feed import child
from streamfit.feed.problems import Problem


async def run_feed(settings, feed, stop, report):
    known = {"Problem": Problem, "StreamfitError": StreamfitError, "settings": settings}
    known |= {"report": report, "loop": asyncio.get_running_loop()}
    exec(Path(feed.symbols[0]).read_text(), known)
    await stop.wait()
    Path(f"{feed.symbols[0]}.drained").touch()


if __name__ == "__main__":
    sys.modules["streamfit.feed.running"] = SimpleNamespace(run_feed=run_feed)
    child.main(sys.argv[1])
