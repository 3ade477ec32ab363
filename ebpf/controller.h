// Events for the controller.
// Needs limits.h, headers.h, drops.h and meter.h.

// A closed round, with its worst child.
struct round_event {
    u32 channel;
    u32 round;
    u32 received;
    u32 depth;
    u32 target;
    u32 rate;
    u32 age;
    u32 __pad;
    u64 closed_us;
};

// IGMP, PIM, or a probe for loops.
struct igmp_event {
    u32 port;
    u32 length;
    u8 frame[MAX_FRAME_BYTES];
};

// Two rings, so that a storm of IGMP cannot crowd out the rounds.
BPF_RINGBUF_OUTPUT(round_events, 64);
BPF_RINGBUF_OUTPUT(igmp_events, 1024);

// A ring has no type, so the controller takes the events' layouts from these.
BPF_ARRAY(round_event_layout, struct round_event, 1);
BPF_ARRAY(igmp_event_layout, struct igmp_event, 1);

INLINE int punt_igmp(struct __sk_buff *skb, const struct packet *packet)
{
    if (!meter_passes(IGMP_POLICER(packet->port), skb->len, 0, 0, now_us()))
        return drop(packet->port, DROP_CONTROL_FLOOD);
    struct igmp_event *event = igmp_events.ringbuf_reserve(sizeof(struct igmp_event));
    if (!event)
        return drop(packet->port, DROP_CONTROL_FLOOD);
    event->port = packet->port;
    event->length = load_some(skb, 0, event->frame, skb->len, MAX_FRAME_BYTES) ? 0 : skb->len;
    igmp_events.ringbuf_submit(event, 0);
    return TC_ACT_SHOT;
}
