import asyncio
from contextlib import AsyncExitStack

from varangian.server.send_limiter import SendLimiter

FOREVER = 3600


async def most_inside(limiter, callers):
    inside, most = set(), 0

    async def go_through(caller):
        nonlocal most
        async with limiter.slot(caller, 1):
            inside.add(caller)
            await asyncio.sleep(0)
            most = max(most, len(inside))
            inside.remove(caller)

    await asyncio.gather(*map(go_through, callers))
    return most


def test_only_a_few_are_inside_at_once():
    assert asyncio.run(most_inside(SendLimiter(3, FOREVER), "abcdefgh")) == 3


def test_one_who_stalls_blocks_nobody_and_frees_its_place_once():
    async def play():
        limiter = SendLimiter(1, 0.01)
        async with limiter.slot("stalled", 1):
            during = await most_inside(limiter, "a")
        limiter._patience = FOREVER
        return during, await most_inside(limiter, "abc")

    assert asyncio.run(play()) == (1, 1)


def test_one_caller_takes_one_place_however_many_calls_it_makes():
    async def play():
        limiter = SendLimiter(3, FOREVER)
        async with AsyncExitStack() as calls:
            for _ in range(5):
                await calls.enter_async_context(limiter.slot("greedy", 1))
            return await most_inside(limiter, "abcd")

    assert asyncio.run(play()) == 2


def test_fast_readers_get_their_whole_snapshots_one_after_another():
    async def play():
        limiter, sent = SendLimiter(10, FOREVER), []

        async def send(caller):
            for _ in range(3):
                async with limiter.slot(caller, 10):
                    await asyncio.sleep(0)
                    sent.append(caller)

        await asyncio.gather(*map(send, "abc"))
        return "".join(sent)

    assert asyncio.run(play()) == "aaabbbccc"


def test_a_lull_comes_when_the_last_message_has_left_or_when_its_time_is_up():
    async def play():
        limiter = SendLimiter(1, FOREVER)
        async with limiter.slot("slow", 1):
            lull = asyncio.ensure_future(limiter.lull(FOREVER))
            await limiter.lull(0.01)
            assert not lull.done()
        await lull

    asyncio.run(play())
