import asyncio
from contextlib import AsyncExitStack

from varangian.hosting.waiting import Turnstile

FOREVER = 3600


async def most_inside(turnstile, callers):
    inside, most = set(), 0

    async def go_through(caller):
        nonlocal most
        async with turnstile.passage(caller):
            inside.add(caller)
            await asyncio.sleep(0)
            most = max(most, len(inside))
            inside.remove(caller)

    await asyncio.gather(*map(go_through, callers))
    return most


def test_only_a_few_are_inside_at_once():
    assert asyncio.run(most_inside(Turnstile(3, FOREVER), "abcdefgh")) == 3


def test_one_who_stalls_blocks_nobody_and_frees_its_place_once():
    async def play():
        turnstile = Turnstile(1, 0.01)
        async with turnstile.passage("stalled"):
            during = await most_inside(turnstile, "a")
        turnstile._patience = FOREVER
        return during, await most_inside(turnstile, "abc")

    assert asyncio.run(play()) == (1, 1)


def test_one_caller_takes_one_place_however_many_calls_it_makes():
    async def play():
        turnstile = Turnstile(3, FOREVER)
        async with AsyncExitStack() as calls:
            for _ in range(5):
                await calls.enter_async_context(turnstile.passage("greedy"))
            return await most_inside(turnstile, "abcd")

    assert asyncio.run(play()) == 2
