"""The floor for a round: plaintext ``grpc.aio`` streams that move the bytes and do nothing else."""

import asyncio
import json
import multiprocessing
import sys
import time

import grpc

from varangian.hosting.process import tune
from varangian.wire.chunks import CHUNK_BYTES

WARM_UP = 3


def chunks(dim):
    return [bytes(min(CHUNK_BYTES, 4 * dim - at)) for at in range(0, 4 * dim, CHUNK_BYTES)]


async def answer(port, dim, rounds):
    async with grpc.aio.insecure_channel(
        f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]
    ) as channel:
        call, vector = channel.stream_stream("/bare/Rounds")(), chunks(dim)
        for _ in range(WARM_UP + rounds):
            for _ in vector:
                await call.read()
            for chunk in vector:
                await call.write(chunk)
        await call.code()


def worker(*arguments):
    tune(1)
    asyncio.run(answer(*arguments))


async def seconds_per_round(workers, dim, rounds):
    everyone, vector, ends = asyncio.Barrier(workers), chunks(dim), []

    async def play(_, context):
        for _ in range(WARM_UP + rounds):
            for chunk in vector:
                await context.write(chunk)
            for _ in vector:
                await context.read()
            if await everyone.wait() == 0:
                ends.append(time.perf_counter())

    handler = {"Rounds": grpc.stream_stream_rpc_method_handler(play)}
    server = grpc.aio.server(handlers=[grpc.method_handlers_generic_handler("bare", handler)])
    port, spawn = server.add_insecure_port("127.0.0.1:0"), multiprocessing.get_context("spawn")
    await server.start()
    processes = [spawn.Process(target=worker, args=(port, dim, rounds)) for _ in range(workers)]
    for process in processes:
        process.start()
    for process in processes:
        await asyncio.to_thread(process.join)
    await server.stop(None)
    return (ends[-1] - ends[WARM_UP - 1]) / rounds


if __name__ == "__main__":
    tune(1)
    print(
        json.dumps({"seconds_per_round": asyncio.run(seconds_per_round(*map(int, sys.argv[1:])))})
    )
