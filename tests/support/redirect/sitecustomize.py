"""Python runs this as it starts, so a process with this folder on its path is confined to loopback.

Children inherit the path. `Vendor.env` sets it, and names the mock in VENDOR_MOCK.
"""

import os
import sys
import traceback

try:
    import loopback_guard

    loopback_guard.confine(os.environ["VENDOR_MOCK"])
    if os.environ.get("VENDOR_HURRY"):
        import hurry

        sys.meta_path.insert(0, loopback_guard.AfterImport(hurry.PATCHES))
except BaseException:  # Python would print the error and carry on, with no guard
    traceback.print_exc()
    os._exit(70)
