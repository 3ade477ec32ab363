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
#include "ahead.h"
#include "queues.h"
#include "unicast.h"
#include "bridge.h"
#include "groups.h"
#include "trees.h"
#include "reports.h"
#include "paths.h"
#include "rounds.h"
#include "red.h"

// For a frame that is on no session's tree. `reason` is what is wrong with it, if anything is.
INLINE int forward_other(struct __sk_buff *skb, const struct packet *packet, int reason)
{
    u32 number = packet->port;
    struct port *port = ports.lookup(&number);
    if (!port)
        return TC_ACT_SHOT;
    if (is_probe(skb, port))
        return punt_igmp(skb, packet);
    if (port->bridging == BRIDGING_BLOCKED)
        return drop(number, DROP_BLOCKED);
    struct group *group = find_group(skb, packet);
    if (group)
        return replicate_group(skb, packet, group);
    if (port->bridging)
        return bridge(skb);
    if (!reason && packet->traffic == TRAFFIC_UNICAST)
        return forward_unicast(skb, packet);
    return drop(number, reason ?: DROP_UNKNOWN_SESSION);
}

int ingress(struct __sk_buff *skb)
{
    u32 ifindex = skb->ifindex;
    u32 *number = port_numbers.lookup(&ifindex);
    if (!number) // the bridge's own device, which must not open this machine to the ports
        return TC_ACT_SHOT;

    struct packet packet = {.port = *number};
    int reason = validate(skb, &packet);
    if (!reason && packet.traffic == TRAFFIC_IGMP)
        return punt_igmp(skb, &packet);
    struct channel *channel = NULL;
    int is_control = packet.traffic == TRAFFIC_FCP || packet.traffic == TRAFFIC_BCP;
    if (!reason && is_control && !(channel = find_channel(&packet)))
        reason = DROP_UNKNOWN_SESSION;

    struct tree *tree = trees.lookup(&packet.tree);
    if (!tree)
        return forward_other(skb, &packet, reason);
    if (tree->is_watched && !reason && packet.traffic != TRAFFIC_BCP)
        note_sighting(&packet, tree);
    reason = reason ?: check_port(&packet, tree);
    if (reason)
        return drop(packet.port, reason);
    if (!channel) {
        count_data(skb, tree);
        return replicate_data(skb, &packet, tree);
    }
    if (packet.traffic == TRAFFIC_FCP)
        return on_fcp(skb, &packet, channel, tree);
    return on_bcp(&packet, channel, tree);
}

// Runs only on ports that have RED: on each copy, just before the qdisc.
int egress(struct __sk_buff *skb)
{
    u32 ifindex = skb->ifindex;
    u32 *number = port_numbers.lookup(&ifindex);
    if (!number)
        return TC_ACT_OK;
    u32 index = queue_index(skb->priority, *number);
    struct red_settings *red = red_ports.lookup(number);
    if (red && red_drops(skb, red, index, depth_at(index)))
        return drop(*number, DROP_RED);
    return TC_ACT_OK;
}

// The controller runs this once for each queue, on a dummy packet that names its port and class.
int locate(struct __sk_buff *skb)
{
    u32 index = queue_index(skb->priority, skb->mark);
    struct queue *queue = queues.lookup(&index);
    return queue && (queue->qdisc = find_qdisc(skb, skb->priority << 16));
}
