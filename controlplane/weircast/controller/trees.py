"""Keeps each tree's branches true: a querier toward receivers, and an IGMP host toward sources."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from weircast.controller.config import SwitchConfig
from weircast.controller.membership import Membership
from weircast.dataplane.base import Tree
from weircast.packets import igmp
from weircast.packets.igmp import Change, Query, Record
from weircast.packets.wire import WireError
from weircast.runtime.clock import Clock

ROBUSTNESS = 3
"""How many times in a row an IGMP message must be lost to have any effect."""
REPEAT_S = 0.1
CONFIRM_S = 0.4
"""How long the hosts of a port have to object to a v2 leave."""


class Trees:
    def __init__(
        self,
        config: SwitchConfig,
        trees: Iterable[Tree],
        clock: Clock,
        send: Callable[[int, bytes], None],
        on_change: Callable[[list[Tree], str], None],
    ) -> None:
        """`on_change` gets the trees whose branches changed, and the reason."""
        self._config = config
        self._clock = clock
        self._send = send
        self._on_change = on_change
        self._trees: dict[int, dict[int, Tree]] = defaultdict(dict)
        for tree in trees:
            self._trees[tree.group][tree.source] = tree
        self._response_s = min(1.0, config.query_interval_s / 2)
        hold_s = ROBUSTNESS * config.query_interval_s + self._response_s
        sources = {group: frozenset(trees) for group, trees in self._trees.items()}
        self.membership = Membership(sources, hold_s, CONFIRM_S)
        self._running = False

    def start(self, branches: Iterable[tuple[int, int, int]] = ()) -> None:
        """`branches` are those that an earlier controller knew."""
        self._running = True
        until = self._clock.now() + 2 * self._config.query_interval_s
        for source, group, port in branches:
            self.membership.assume(source, group, port, until)
        self._update(self._trees, "saved by the last controller")
        self._query_and_refresh()

    def stop(self) -> None:
        self._running = False

    def on_igmp(self, port: int, frame: bytes) -> None:
        try:
            message = igmp.decode(frame)
        except WireError:
            return
        if isinstance(message, Query):
            groups = [message.group] if message.group else self._trees
            self._report(tree for tree in self._live(groups) if tree.upstream == port)
            return
        now = self._clock.now()
        changed, in_doubt = self.membership.hear(port, message, now)
        self._update(changed, "an IGMP report")
        for group in in_doubt:
            query = igmp.encode_query(self._config.address, Query(group, REPEAT_S))
            self._repeat(partial(self._send, port, query))
        if in_doubt:
            self._clock.call_at(now + CONFIRM_S + 1e-6, self._expire)

    def _query_and_refresh(self) -> None:
        if not self._running:
            return
        query = igmp.encode_query(self._config.address, Query(0, self._response_s))
        for port in range(len(self._config.ports)):
            self._send(port, query)
        self._expire()
        # Unasked, so that a graft survives when the upstream switch's queries do not.
        self._report(self._live(self._trees))
        next_query = self._clock.now() + self._config.query_interval_s
        self._clock.call_at(next_query, self._query_and_refresh)

    def _expire(self) -> None:
        if self._running:
            self._update(self.membership.expire(self._clock.now()), "no answer to IGMP queries")

    def _live(self, groups: Iterable[int]) -> list[Tree]:
        trees = (tree for group in groups for tree in self._trees.get(group, {}).values())
        return [tree for tree in trees if tree.ports]

    def _update(self, groups: Iterable[int], reason: str) -> None:
        changed, turned = [], []
        for group in groups:
            for source, before in self._trees[group].items():
                ports = self.membership.ports(source, group) - {before.upstream}
                if ports != before.ports:
                    self._trees[group][source] = tree = before._replace(ports=ports)
                    changed.append(tree)
                    if bool(ports) != bool(before.ports):
                        turned.append(tree)
        if changed:
            self._on_change(changed, reason)
        if turned:
            self._repeat(lambda: self._report(self._trees[t.group][t.source] for t in turned))

    def _repeat(self, send: Callable[[], None], times: int = ROBUSTNESS) -> None:
        if self._running and times:
            send()
            self._clock.call_at(self._clock.now() + REPEAT_S, lambda: self._repeat(send, times - 1))

    def _report(self, trees: Iterable[Tree]) -> None:
        """Graft the trees that have branches, and prune those that have none."""
        records: dict[int, list[Record]] = defaultdict(list)
        for tree in trees:
            change = Change.ALLOW if tree.ports else Change.BLOCK
            records[tree.upstream].append(Record(change, tree.group, (tree.source,)))
        for port, batch in records.items():
            for frame in igmp.encode_reports(self._config.address, batch):
                self._send(port, frame)
