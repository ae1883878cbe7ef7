"""``join``: makes each pass of a script's own loop one round of a session."""

import math
import os
import sys
import warnings
import weakref
from collections.abc import Collection, Generator
from functools import cached_property
from typing import Any

import numpy as np

from varangian.algorithms.base import Snapshot
from varangian.arrays import Vector
from varangian.conflicts import Trait, refuse_conflicts
from varangian.errors import InputError, RunError, VarangianError
from varangian.hosting import logs
from varangian.link.connection import FinalModel
from varangian.link.naming import default_name
from varangian.models.file import read_tensors
from varangian.settings.services import LinkSettings
from varangian.site import feed as feeds
from varangian.site._fit import check_frozen, check_layout
from varangian.site._network import NetworkFeed
from varangian.site._tensors import Weights, weights_in
from varangian.site.feed import Begin, Feed

_GUARDS = {
    "VARANGIAN_PRIVACY_EPSILON": Trait.PRIVATE,
    "VARANGIAN_POLICY": Trait.SITE_TERMS,
    "VARANGIAN_AUDIT_LOG": Trait.SITE_TERMS,
}
"""A site that sets one of these relies on it, so none may be ignored."""
_IDLE_ROUNDS = 2
"""A schedule may begin with a step size of zero."""
_LEFT = "The script left its loop in round {}, by an error or a break."
_IDLE = (
    "The script never changes its weights. Train the very network that was given to join, inside "
    "the loop. If that is a dict, put the new arrays back in it."
)
_NOT_FINITE = "The script's weights are no longer finite in round {}. Lower its step size."


def join(
    net: Any,
    *,
    server: str | None = None,
    kit: str | os.PathLike[str] | None = None,
    insecure: bool | None = None,
    name: str | None = None,
    proxy: str | None = None,
    buffers: Collection[str] = (),
) -> "Loop":
    """Take part in the server's next session: ``for epoch in join(net):``.

    Args:
        net: A ``torch.nn.Module``, or a dict of NumPy or JAX arrays. It holds the server's weights
            when a pass begins, and the final model when the loop ends.
        server: ``HOST:PORT``. This and the next four default to the variables that
            ``varangian worker`` reads, such as ``VARANGIAN_SERVER``.
        kit: The folder of a worker's kit.
        insecure: Use plaintext, in place of a kit.
        name: The worker's name, with ``insecure``.
        proxy: ``http://[USER:PASSWORD@]HOST:PORT``.
        buffers: In a dict, the keys of whatever is measured and not trained, such as
            ``["batch_stats"]``.

    Raises:
        InputError: If an argument is wrong, or the network is not the session's.
        RunError: If the session fails or is cancelled. ``net`` then holds its last model.
    """
    weights = weights_in(net, buffers)
    if feeds.stand_in:
        return Loop(weights, feeds.stand_in)
    asked = {trait: variable for variable, trait in _GUARDS.items() if os.environ.get(variable)}
    refuse_conflicts({**asked, Trait.SCRIPT: "join"})
    given = {"server": server, "kit": kit, "insecure": insecure, "name": name, "proxy": proxy}
    settings = LinkSettings.parse(
        {
            k: os.environ.get(f"VARANGIAN_{k.upper()}") or None if v is None else v
            for k, v in given.items()
        }
    )
    logs.configure_beside_a_program()
    route = settings.worker_route(lambda: default_name(sys.argv[0]))
    return Loop(weights, NetworkFeed(route, weights.roles()))


class Loop:
    """A session's rounds, to loop over once. Each item is the round's number, counted from 0."""

    def __init__(self, weights: Weights, feed: Feed) -> None:
        self._weights, self._feed = weights, feed
        self._used = self._ended = False
        self._unchanged: float = 0
        self._close = weakref.finalize(self, feed.close, "The script ended before its loop began.")

    @property
    def rounds(self) -> int:
        """How many the session has. This waits for a session to begin."""
        return self._begin.rounds

    def __len__(self) -> int:
        return self.rounds

    def report(self, **scores: float) -> None:
        """Send the site's own scores, such as ``accuracy=0.9``. The last call counts.

        After the loop, call it once and soon: the session waits for it until its deadline.
        """
        try:
            numbers = {name: float(value) for name, value in scores.items()}
        except (TypeError, ValueError) as error:
            raise InputError(f"Each score should be one number: {error}") from error
        if not self._close.alive:
            warnings.warn("The session is over, so these scores are not sent.", stacklevel=2)
            return
        self._feed.report_scores(numbers)
        if self._ended:
            self._close()

    def __iter__(self) -> Generator[int, None, None]:
        if self._used:
            raise InputError("This loop has been used. Call join again for another session.")
        self._used = True
        return self._passes()

    def _passes(self) -> Generator[int, None, None]:
        model, round = self._begin.model, 0
        try:
            while isinstance(news := self._feed.receive(), Snapshot):
                self._weights.write(model.moving_tensors(news.parameters))
                # The rounding of the server's weights to bfloat16 must not count as a move.
                before = self._vector(news) if self._weights.is_coarse() else news.parameters
                round = news.round
                yield round
                self._feed.send(self._move(before, news))
        except GeneratorExit:
            self._leave(_LEFT.format(round + 1))
            raise
        except BaseException as error:
            self._leave(
                str(error) if isinstance(error, VarangianError) else _LEFT.format(round + 1)
            )
            raise
        assert isinstance(news, FinalModel)
        self._end(news)

    @cached_property
    def _begin(self) -> Begin:
        try:
            if isinstance(news := self._feed.receive(), FinalModel):
                raise RunError("The session ended before the script could take part.")
            assert isinstance(news, Begin)
            check_layout(news.model, self._weights.shapes(), self._weights.roles())
        except VarangianError as error:
            self._leave(str(error))
            raise
        self._weights.write(news.model.start)
        return news

    def _vector(self, snapshot: Snapshot) -> Vector:
        model = self._begin.model
        try:
            return model.vector(self._weights.read(model.layout.shapes))
        except InputError:
            check_layout(model, self._weights.shapes(), self._weights.roles())
            raise RunError(_NOT_FINITE.format(snapshot.round + 1)) from None

    def _move(self, before: Vector, snapshot: Snapshot) -> Vector:
        model = self._begin.model
        if model.roles.frozen:
            check_frozen(model, self._weights.roles())
        after = self._vector(snapshot)
        move = np.subtract(before, after, out=after)
        changed = move[: len(move) - model.layout.shared].any()
        self._unchanged = -math.inf if changed else self._unchanged + 1
        if self._unchanged >= min(_IDLE_ROUNDS, self.rounds):
            raise InputError(_IDLE)
        return move

    def _end(self, final: FinalModel) -> None:
        self._ended, model = True, self._begin.model
        if final.content:
            tensors = read_tensors(final.content, "The final model")
            self._weights.write({name: tensors[name] for name in model.layout.shapes})
        if final.state != "finished":
            self._close()
            raise RunError(f"The session did not finish. Its state at the server is {final.state}.")

    def _leave(self, reason: str) -> None:
        if self._close.detach():
            self._feed.close(reason)
