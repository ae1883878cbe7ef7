"""What a Kubernetes gRPC probe does, for engines that can only run a command.

Usage: probe.py PORT [SERVICE]
"""

import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc


def main(port: str, service: str = "") -> None:
    with grpc.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
        request = health_pb2.HealthCheckRequest(service=service)
        check = health_pb2_grpc.HealthStub(channel).Check  # type: ignore[attr-defined]
        try:
            answer = check(request, timeout=5)
        except grpc.RpcError as error:
            sys.exit(error.code().name)
    if answer.status != answer.SERVING:
        sys.exit(answer.ServingStatus.Name(answer.status))


if __name__ == "__main__":
    main(*sys.argv[1:])
