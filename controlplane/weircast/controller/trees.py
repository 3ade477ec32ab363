"""Keeps each tree true: its branches from IGMP, and its graft toward the source."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial

from weircast.controller.config import SwitchConfig
from weircast.controller.grafts import Graft, Grafts
from weircast.controller.locations import Location
from weircast.controller.membership import Membership
from weircast.controller.querier import ROBUSTNESS, Querier
from weircast.dataplane.base import Tree
from weircast.packets import igmp
from weircast.runtime.clock import Clock

REPEAT_S = 0.1
CONFIRM_S = 0.4
"""How long the hosts of a port have to object to a v2 leave."""


class Trees:
    def __init__(
        self,
        config: SwitchConfig,
        clock: Clock,
        send: Callable[[int, bytes], None],
        on_change: Callable[[list[Tree], str], None],
        on_members: Callable[[Collection[int]], None] = lambda groups: None,
    ) -> None:
        """`on_change` gets the trees that are new or have changed, and the reason.

        `on_members` gets the groups whose members have changed, whether or not they have trees.
        """
        self._on_members = on_members
        self._clock = clock
        self._send_on_any = send
        self._on_change = on_change
        self._ports: frozenset[int] = frozenset()
        self._trees: dict[int, dict[int, Tree]] = {}
        self._sources: dict[int, frozenset[int]] = {}
        """These two are by group."""
        self._locations: dict[tuple[int, int], Location] = {}
        """By channel and source, for watched trees."""
        self._querier = Querier(config, self._send)
        self._grafts = Grafts(
            config.address, lambda port: self._querier.version(port, clock.now()), self._send
        )
        self.membership = Membership(self._sources, CONFIRM_S)
        self._running = False

    def assume(self, branches: Iterable[tuple[int, int, int]]) -> None:
        """Take the branches that an earlier controller knew. Call this before `configure`."""
        until = self._clock.now() + 2 * self._querier.config.query_interval_s
        for source, group, port in branches:
            self.membership.assume(source, group, port, until)

    def start(self) -> None:
        self._running = True
        self._query_and_refresh()

    def stop(self) -> None:
        self._running = False

    def configure(self, config: SwitchConfig, ports: Collection[int], bare: Iterable[Tree]) -> None:
        """Keep these trees, which come without branches. Hosts that have joined stay joined."""
        self._querier.config, self.membership.snoops = config, config.bridge
        for port in self._ports.difference(ports):
            self.membership.forget_port(port)
            self._querier.forget_port(port)
        self._ports = frozenset(ports)
        before, trees = self._trees, defaultdict[int, dict[int, Tree]](dict)
        locations = {}
        for tree in bare:
            trees[tree.group][tree.source] = tree
            if tree.is_watched:
                kept = self._locations.get(key := (tree.channel, tree.source))
                locations[key] = kept if kept and kept.port in ports else Location()
        self._trees, self._locations = dict(trees), locations
        self._sources.clear()
        self._sources.update({group: frozenset(sources) for group, sources in trees.items()})
        gone = ((s, g) for g in before for s in before[g] if s not in self._sources.get(g, ()))
        self._announce([each for s, g in gone for each in self._grafts.want(s, g, frozenset())])
        reason = "its hosts had joined" if self._running else "saved by the last controller"
        self._update(self._trees, reason, all_changed=True)
        for port in sorted(ports) if self._running else ():
            self._querier.ask(port, 0, self._querier.response_s, self._clock.now())

    def on_sightings(self, heard_on: Mapping[int, frozenset[int]]) -> None:
        """The ports that each channel's packets have come in by, since the last call."""
        now, nowhere = self._clock.now(), frozenset[int]()
        moved = [
            location.follow(heard_on.get(channel, nowhere) & self._ports, now)
            for (channel, _), location in self._locations.items()
        ]
        if any(moved):
            self._update(self._trees, "its source was found")

    def on_igmp(self, port: int, message: igmp.Message) -> None:
        if port not in self._ports:
            return
        if isinstance(message, igmp.Query):
            self._on_query(port, message, self._ports if self._querier.config.bridge else {port})
        elif isinstance(message, igmp.Report):
            self._on_report(port, message)

    def hold_s(self, port: int) -> float:
        return self._querier.hold_s(port)

    def _on_query(self, port: int, query: igmp.Query, lan: Iterable[int]) -> None:
        now = self._clock.now()
        if self._querier.hear(port, query, now):
            for each in lan:
                self.membership.prolong(each, now + self._querier.hold_s(each))
        self._grafts.report(each for each in self._grafts.held(query.group) if each.port == port)

    def _on_report(self, port: int, report: igmp.Report) -> None:
        now = self._clock.now()
        changed, in_doubt = self.membership.hear(port, report, now, self._querier.hold_s(port))
        if changed:
            self._update(changed, "an IGMP report")
        for group in in_doubt:
            self._repeat(partial(self._querier.ask, port, group, REPEAT_S, now))
        if in_doubt:
            self._clock.call_at(now + CONFIRM_S + 1e-6, self._expire)

    def _query_and_refresh(self) -> None:
        if not self._running:
            return
        now, querier = self._clock.now(), self._querier
        for port in querier.ask_in_turn(sorted(self._ports), now):
            self.membership.prolong(port, now + 1.5 * querier.response_s)
        self._expire()
        # Unasked, so that a graft survives when the upstream switch's queries do not.
        self._grafts.report(self._grafts.held())
        self._clock.call_at(now + querier.config.query_interval_s, self._query_and_refresh)

    def _expire(self) -> None:
        if self._running:
            self._update(self.membership.expire(self._clock.now()), "no answer to IGMP queries")

    def _update(self, groups: Collection[int], reason: str, *, all_changed: bool = False) -> None:
        changed, turned = [], []
        for group in groups:
            for source, before in self._trees.get(group, {}).items():
                location = self._locations.get((before.channel, source))
                upstream = location.port if location else before.upstream
                members = self.membership.ports(source, group)
                tree = before._replace(upstream=upstream, ports=members - {upstream})
                if all_changed or tree != before:
                    self._trees[group][source] = tree
                    changed.append(tree)
                ways = self._ports if location and location.is_sought else self._ports & {upstream}
                asked = frozenset(port for port in ways if members - {port})
                turned += self._grafts.want(source, group, asked)
        if changed:
            self._on_change(changed, reason)
        if groups:
            self._on_members(groups)
        self._announce(turned)

    def _announce(self, grafts: list[Graft]) -> None:
        if grafts:
            self._repeat(partial(self._grafts.report, grafts))

    def _repeat(self, send: Callable[[], None], times: int = ROBUSTNESS) -> None:
        if self._running and times:
            send()
            self._clock.call_at(self._clock.now() + REPEAT_S, lambda: self._repeat(send, times - 1))

    def _send(self, port: int, frame: bytes) -> None:
        if port in self._ports:  # a repeat may outlive its port
            self._send_on_any(port, frame)
