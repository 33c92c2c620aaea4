"""The resident memory of the demo's processes, with a spectrum subscriber attached.

Shared libraries count once for each process, so the total errs on the high side.
"""

import argparse
import time

from tests.support.service import ServiceProcess


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0)
    args = parser.parse_args()
    with ServiceProcess("demo") as service, service.websocket("/ws/spectrum") as websocket:
        service.until_state("ok")
        names = {service.process.pid: "API", service.get("/status")["worker"]["pid"]: "worker"}
        peaks_mb = dict.fromkeys(service.family(), 0.0)
        end = time.monotonic() + args.seconds
        while time.monotonic() < end:
            websocket.recv(30)
            for process, peak_mb in peaks_mb.items():
                peaks_mb[process] = max(peak_mb, process.memory_info().rss / 1e6)
    for process, peak_mb in peaks_mb.items():
        print(f"{names.get(process.pid, 'simulator'):10} {peak_mb:6.0f} MB")
    print(f"{'total':10} {sum(peaks_mb.values()):6.0f} MB")


if __name__ == "__main__":
    main()
