// Control rounds: every FCP is answered with a BCP, and the children's BCPs are consolidated.
// p4src/include/rounds.p4 says what a round is.
// Needs limits.h, headers.h, drops.h, ports.h, checksums.h, meter.h, controller.h, trees.h,
// queues.h, reports.h and paths.h.

struct rounds {
    struct bpf_spin_lock lock;
    struct latest latest;
    u32 waited;
    u32 received;
    u32 silent;
    struct arrival arrival;
    struct report worst;
    struct report branches[MAX_PORTS]; // a target is zero until its branch has answered
};

BPF_ARRAY(channel_rounds, struct rounds, MAX_CHANNELS);

// What the BCP will say, wide enough not to overflow.
struct stamp {
    u64 depth;
    u64 target;
    u64 receivers;
    u32 rate;
    u32 sources;
    u32 flags;
};

// A port's queue lies on the path of every receiver behind it, so it counts once for each.
INLINE void add_to_sum(struct stamp *stamp, const struct rounds *rounds, u32 port, u64 queued,
                       u32 timeout_rounds)
{
    const struct report *report = &rounds->branches[port];
    u64 fresh = mask_if_fresh(report, rounds->latest.round, timeout_rounds);
    stamp->depth += fresh & (report->depth + queued * report->receivers);
    stamp->target += fresh & report->target;
    stamp->receivers += fresh & report->receivers;
    stamp->rate = lesser(stamp->rate, report->rate | (u32)~fresh);
    stamp->sources = greater(stamp->sources, fresh & report->sources);
    stamp->flags &= fresh & report->flags;
}

INLINE void stamp_bcp(struct message *bcp, const struct rounds *rounds,
                      const struct channel *channel, const struct tree *tree)
{
    struct stamp stamp = {.rate = channel->rate};
    u32 vector = tree->vector;
    if (channel->exchange == EXCHANGE_WORST) {
        stamp.target = channel->target;
        // A silent branch is slowed alone, so its queue counts only if all are silent.
        u64 deepest = 0, any_fresh = 0;
        for (int i = 0; i < MAX_PORTS && vector; i++, vector &= vector - 1) {
            u32 port = lowest_port(vector), depth = paced_depth(tree, port);
            u64 fresh = mask_if_fresh(&rounds->branches[port], rounds->latest.round,
                                      channel->timeout_rounds);
            stamp.depth = greater(stamp.depth, fresh & depth);
            deepest = greater(deepest, depth);
            any_fresh |= fresh;
        }
        stamp.depth |= deepest & ~any_fresh;
    } else {
        stamp.flags = CONFIRMED;
        for (int i = 0; i < MAX_PORTS && vector; i++, vector &= vector - 1) {
            u32 port = lowest_port(vector);
            add_to_sum(&stamp, rounds, port, paced_depth(tree, port), channel->timeout_rounds);
        }
    }
    bcp->kind = KIND_BCP;
    bcp->depth = bpf_htonl(lesser(stamp.depth, 0xFFFFFFFF));
    bcp->target = bpf_htonl(lesser(stamp.target, 0xFFFFFFFF));
    bcp->rate = bpf_htonl(stamp.rate);
    bcp->receivers = bpf_htons(lesser(stamp.receivers, 0xFFFF));
    bcp->sources = stamp.sources;
    bcp->flags = stamp.flags;
}

// Turns the FCP, whose message is already stamped, into the BCP.
INLINE int answer(struct __sk_buff *skb, struct packet *packet, const struct channel *channel)
{
    struct ethernet ethernet = {.source = {0x02, 0x57}, .ethertype = bpf_htons(ETHERTYPE_IPV4)};
    bpf_skb_load_bytes(skb, sizeof(ethernet.destination), ethernet.destination, 6);
    __builtin_memcpy(&ethernet.source[2], &channel->switch_address, 4);
    packet->ipv4.ttl = 64;
    packet->ipv4.destination = packet->ipv4.source;
    packet->ipv4.source = channel->switch_address;
    packet->ipv4.checksum = ipv4_checksum(&packet->ipv4, 0);
    packet->udp.destination = packet->udp.source;
    packet->udp.source = bpf_htons(CONTROL_PORT);
    packet->udp.checksum = control_checksum(packet);
    bpf_skb_store_bytes(skb, 0, &ethernet, ETHERNET_BYTES, 0);
    bpf_skb_store_bytes(skb, ETHERNET_BYTES, packet, IPV4_BYTES + UDP_BYTES + CONTROL_BYTES,
                        BPF_F_RECOMPUTE_CSUM);
    return send(skb, packet->port);
}

// Call with the lock held.
INLINE void close_round(struct rounds *rounds, struct round_event *event)
{
    event->round = rounds->latest.round;
    event->received = rounds->received;
    event->depth = rounds->worst.depth;
    event->target = rounds->worst.target;
    event->rate = rounds->worst.rate;
    event->age = rounds->latest.round - rounds->worst.round;
    rounds->received = 0;
    rounds->waited = 0;
}

INLINE void tell_controller(struct round_event *event, u32 channel)
{
    event->channel = channel;
    event->closed_us = now_us();
    round_events.ringbuf_output(event, sizeof(*event), 0);
}

INLINE int on_fcp(struct __sk_buff *skb, struct packet *packet, const struct channel *channel,
                  const struct tree *tree)
{
    u32 id = tree->channel;
    struct rounds *rounds = channel_rounds.lookup(&id);
    if (!rounds || !meter_passes(FCP_POLICER(id), 1, 0, 0, now_us()))
        return drop(packet->port, DROP_CONTROL_FLOOD);

    struct round_event event = {};
    struct latest latest = {bpf_ntohl(packet->message.round), scenario_us(channel)};
    bpf_spin_lock(&rounds->lock);
    rounds->latest = latest;
    int times_out = channel->exchange == EXCHANGE_WORST && ++rounds->waited > PATIENCE_ROUNDS;
    if (times_out) {
        rounds->silent = tree->vector & ~rounds->received;
        close_round(rounds, &event);
    }
    bpf_spin_unlock(&rounds->lock);
    if (times_out)
        tell_controller(&event, id);

    decrement_ttl(skb, &packet->ipv4);
    skb->priority = CLASS_CONTROL;
    // With no queue of the session's own, there is no count to stamp the next hop with.
    if (tree->queueing == QUEUEING_SHARED && packet->message.flags & STAMPED) {
        packet->message.flags = 0;
        store_message(skb, packet);
    }
    u8 stamp_flags = packet->message.flags;
    if (stamp_flags & STAMPED) {
        note_arrival(skb, packet, tree, &rounds->arrival, latest.time_us);
        u32 vector = tree->vector;
        for (int i = 0; i < MAX_PORTS && vector; i++, vector &= vector - 1) {
            u32 port = lowest_port(vector);
            send_stamped(skb, packet, tree, port, &rounds->branches[port], &latest,
                         channel->timeout_rounds);
        }
    } else {
        send_copies(skb, tree->vector);
    }
    stamp_bcp(&packet->message, rounds, channel, tree);
    if (stamp_flags & STAMPED)
        add_path(&packet->message, channel, stamp_flags);
    return answer(skb, packet, channel);
}

// Beta is compared by cross-multiplying. Of equals, the smaller target asks for less.
INLINE int is_worse(const struct report *report, const struct report *other)
{
    u64 mine = (u64)report->depth * other->target, theirs = (u64)other->depth * report->target;
    return mine > theirs || (mine == theirs && report->target < other->target);
}

INLINE int on_bcp(const struct packet *packet, const struct channel *channel,
                  const struct tree *tree)
{
    u32 id = tree->channel, port = packet->port & (MAX_PORTS - 1), port_bit = 1u << port;
    struct rounds *rounds = channel_rounds.lookup(&id);
    // A summing switch answers with no target until it has heard from a receiver.
    if (!rounds || !packet->message.target)
        return TC_ACT_SHOT;
    struct report report;
    read_report(&report, packet, channel->exchange);

    struct round_event event = {};
    int closes = 0;
    u32 now = scenario_us(channel);
    bpf_spin_lock(&rounds->lock);
    enum verdict verdict = hear(&rounds->branches[port], &report, &rounds->latest,
                                channel->timeout_rounds, channel->period_us, now);
    if (verdict == COUNTS && channel->exchange == EXCHANGE_WORST) {
        if (!rounds->received || is_worse(&report, &rounds->worst))
            rounds->worst = report;
        rounds->received |= port_bit;
        rounds->silent &= ~port_bit;
        closes = !(tree->vector & ~(rounds->received | rounds->silent));
        if (closes)
            close_round(rounds, &event);
    }
    bpf_spin_unlock(&rounds->lock);
    if (closes)
        tell_controller(&event, id);
    return verdict == STALE ? drop(port, DROP_BCP_STALE) : TC_ACT_SHOT;
}
