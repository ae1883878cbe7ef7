"""Time Flower's rounds over plaintext gRPC on loopback: Krum, and no model computation.

Run it with the Python of Flower's environment, which `make peers` builds. It uses `start_server`,
whose one stream for each client suits short rounds: the newer runtime polls for messages.
"""

import argparse
import json
import logging
import os
import socket
import statistics
import subprocess
import sys
import time
from itertools import pairwise

ENVIRONMENT = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "no_grpc_proxy": "127.0.0.1",
    # The processes outnumber the cores, so BLAS threads would only get in each other's way.
    "OMP_NUM_THREADS": "1",
}
PATIENCE = 180


def run_client(options):
    import numpy as np
    from flwr.client import NumPyClient, start_client

    noise = np.random.default_rng(options.seed).standard_normal(options.dim, np.float32)

    class Noise(NumPyClient):
        def fit(self, parameters, config):
            return [noise], 1, {}

    start_client(
        server_address=options.join, client=Noise().to_client(), insecure=True, max_retries=1
    )


def run_server(options, address, start_clients):
    """Play the rounds, and give the time at which each ended."""
    import numpy as np
    from flwr.common import ndarrays_to_parameters
    from flwr.server import ServerConfig, start_server
    from flwr.server.strategy import Krum

    ends = []

    class TimedKrum(Krum):
        def initialize_parameters(self, client_manager):
            start_clients()  # The server is listening by now, so nobody backs off and retries.
            if not client_manager.wait_for(options.workers, timeout=PATIENCE):
                raise SystemExit("Flower's clients did not all connect.")
            return ndarrays_to_parameters([np.zeros(options.dim, np.float32)])

        def aggregate_fit(self, server_round, results, failures):
            if len(results) != options.workers:
                raise SystemExit(f"Round {server_round} had {len(results)} answers: {failures}")
            aggregate = super().aggregate_fit(server_round, results, failures)
            ends.append(time.perf_counter())
            return aggregate

    strategy = TimedKrum(
        fraction_evaluate=0,
        min_fit_clients=options.workers,
        min_available_clients=options.workers,
        num_malicious_clients=max(options.workers - 3, 0) // 2,
    )
    config = ServerConfig(num_rounds=options.warm_up + options.rounds, round_timeout=PATIENCE)
    start_server(server_address=address, config=config, strategy=strategy)
    return ends


def measure(options):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, __file__, "--join", address, "--dim", str(options.dim)]
    clients = []

    def start_clients():
        for seed in range(options.workers):
            clients.append(subprocess.Popen([*command, "--seed", str(seed)], stdout=sys.stderr))

    try:
        ends = run_server(options, address, start_clients)
    finally:
        for client in clients:
            client.kill()
            client.wait()
    return [end - start for start, end in pairwise(ends[options.warm_up - 1 :])]


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=positive, default=8)
    parser.add_argument("--dim", type=positive, default=80_000)
    parser.add_argument("--rounds", type=positive, default=30, help="those that are timed")
    parser.add_argument("--warm-up", type=positive, default=3, help="rounds before those")
    parser.add_argument("--join", help=argparse.SUPPRESS)
    parser.add_argument("--seed", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()

    os.environ.update(ENVIRONMENT)  # Before NumPy and Flower are imported, since they read it then.
    logging.disable(logging.WARNING)
    if options.join:
        run_client(options)
        return
    seconds = measure(options)
    result = {
        "workers": options.workers,
        "dim": options.dim,
        "rounds": len(seconds),
        "seconds_per_round": statistics.median(seconds),
        "least": min(seconds),
        "most": max(seconds),
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main()
