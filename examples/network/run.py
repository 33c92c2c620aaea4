"""Run Mosquitto, three simulated stations and `doastream locate` on this machine, until Ctrl-C.

Any other flag goes to `doastream locate`.
"""

import argparse
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

HERE = Path(__file__).parent
STATIONS = ("north", "south", "east")
DOASTREAM = (sys.executable, "-m", "doastream")
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
STOP_S = 5


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument(
        "--port",
        type=int,
        default=8010,
        help="The map's port. The stations take the next three; 0 takes any.",
    )
    args, locate_flags = parser.parse_known_args()
    # Debian keeps it outside an ordinary user's PATH.
    mosquitto = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    if mosquitto is None:
        sys.exit("mosquitto is not installed; on Debian, run: sudo apt install mosquitto")

    stop_asked = []
    for number in STOP_SIGNALS:
        signal.signal(number, lambda number, _: stop_asked.append(number))

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        broker_port = free_port()  # an installed Mosquitto may hold 1883
        url = f"mqtt://127.0.0.1:{broker_port}"
        config = Path(folder, "mosquitto.conf")
        config.write_text(broker_config(broker_port))
        print(f"Starting Mosquitto at {url}, the stations {', '.join(STATIONS)}, and locate", flush=True)

        running = {"mosquitto": start(stack, mosquitto, "-c", config)}
        for place, name in enumerate(STATIONS, 1):
            files = ("--config", HERE / f"{name}.toml", "--scenario", HERE / f"{name}-scene.toml")
            port = args.port and args.port + place
            running[name] = start(stack, *DOASTREAM, "demo", *files, "--mqtt", url, "--port", port)
        running["locate"] = start(
            stack, *DOASTREAM, "locate", "--mqtt", url, "--port", args.port, *locate_flags
        )

        while not stop_asked:
            if ended := [name for name, process in running.items() if process.poll() is not None]:
                sys.exit(f"{ended[0]} has ended, so the rest are stopped")
            time.sleep(0.1)


def broker_config(port):
    shared = (HERE / "mosquitto.conf").read_text()
    return shared.replace("listener 1883", f"listener {port} 127.0.0.1") + "log_type error\n"


def start(stack, *words):
    """In a session of its own it is spared Ctrl-C, so that the broker can be stopped last."""
    # Settings meant for a real station would not suit these.
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DOASTREAM_")}
    process = subprocess.Popen(
        list(map(str, words)), stdin=subprocess.DEVNULL, env=environment, start_new_session=True
    )
    stack.callback(stop, process)
    return process


def stop(process):
    process.terminate()
    try:
        process.wait(STOP_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


if __name__ == "__main__":
    main()
