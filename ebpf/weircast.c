// Weircast's switch, as tc programs for BCC. p4src/ has the same features under the same names.

#include <uapi/linux/bpf.h>
#include <uapi/linux/pkt_cls.h>

#include "limits.h"
#include "headers.h"
#include "drops.h"
#include "ports.h"
#include "checksums.h"
#include "validate.h"
#include "meter.h"
#include "controller.h"
#include "unicast.h"
#include "trees.h"
#include "queues.h"
#include "rounds.h"
#include "red.h"

int ingress(struct __sk_buff *skb)
{
    u32 ifindex = skb->ifindex;
    u32 *number = port_numbers.lookup(&ifindex);
    if (!number)
        return TC_ACT_OK;

    struct packet packet = {.port = *number};
    int reason = validate(skb, &packet);
    if (reason)
        return drop(packet.port, reason);
    if (packet.traffic == TRAFFIC_UNICAST)
        return forward_unicast(skb, &packet);
    if (packet.traffic == TRAFFIC_IGMP)
        return punt_igmp(skb, &packet);

    struct channel *channel = NULL;
    if (packet.traffic != TRAFFIC_MULTICAST && !(channel = find_channel(&packet)))
        return drop(packet.port, DROP_UNKNOWN_SESSION);
    struct tree *tree = trees.lookup(&packet.tree);
    if (!tree)
        return drop(packet.port, DROP_UNKNOWN_SESSION);
    reason = check_port(&packet, tree);
    if (reason)
        return drop(packet.port, reason);
    if (!channel)
        return replicate_data(skb, &packet, tree);
    if (packet.traffic == TRAFFIC_FCP)
        return on_fcp(skb, &packet, channel, tree);
    return on_bcp(&packet, channel, tree);
}

// Runs on each copy, just before the qdisc of the port that it leaves by.
int egress(struct __sk_buff *skb)
{
    u32 class = skb->priority;
    if (class != CLASS_SHARED && class - CLASS_OF_QUEUE(0) >= MAX_CHANNELS)
        return TC_ACT_OK;

    u32 number = skb->tc_index >> 8;
    u32 index = AT_PORT(class == CLASS_SHARED ? SHARED_QUEUE : class - CLASS_OF_QUEUE(0), number);
    struct port *port = ports.lookup(&number);
    struct queue *queue = queues.lookup(&index);
    if (!port || !queue)
        return TC_ACT_SHOT;
    if (!queue->qdisc)
        queue->qdisc = find_qdisc(skb, class << 16);

    u32 depth = depth_of(queue);
    if (port->red.max && red_drops(skb, &port->red, index, depth))
        return drop(number, DROP_RED);
    if (depth + skb->len > port->limit)
        return drop(number, DROP_QUEUE_FULL);
    if (class != CLASS_SHARED && !meter_passes(index, skb->len, skb->tc_index & 0xFF))
        return drop(number, DROP_METER);
    return TC_ACT_OK;
}
