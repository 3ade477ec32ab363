// Packet formats (docs/packets.md), and what one stage tells the next.
// Needs limits.h and <uapi/linux/bpf.h>.

#define ETHERTYPE_IPV4 0x0800
#define ETHERTYPE_ARP 0x0806
#define ETHERTYPE_VLAN 0x8100
#define ETHERTYPE_IPV6 0x86DD
#define ETHERTYPE_PROBE 0x88B6
#define PROTOCOL_IGMP 2
#define PROTOCOL_UDP 17
#define PROTOCOL_PIM 103
#define ALL_PIM_ROUTERS 0xE000000D
#define DATA_PORT 7420
#define CONTROL_PORT 7421

#define VERSION 1
#define KIND_DATA 1
#define KIND_FCP 2
#define KIND_BCP 3
#define ECN_CONGESTED 3
#define DSCP_EF 46

// Flags of an FCP, and of a BCP.
#define STAMPED 0x02
#define FOLLOWING 0x04
#define ALL_SOURCES 0x08
#define CONFIRMED 0x01
#define LIMITED 0x20

// A coarse rate is a rate without its low byte.
#define NO_LIMIT 0xFFFFFF

#define ETHERNET_BYTES 14
#define ARP_BYTES 28
#define IPV4_BYTES 20
#define UDP_BYTES 8
#define PREFIX_BYTES 4
#define DATA_BYTES 16
#define CONTROL_BYTES 28

#define MORE_FRAGMENTS 0x2000
#define FRAGMENT_OFFSET 0x1FFF

enum exchange { EXCHANGE_NONE, EXCHANGE_WORST, EXCHANGE_SUM };
enum queueing { QUEUEING_SHARED, QUEUEING_PACED, QUEUEING_METERED };
// PIM counts as IGMP, since it too tells the controller where multicast must go.
enum traffic { TRAFFIC_UNICAST, TRAFFIC_MULTICAST, TRAFFIC_FCP, TRAFFIC_BCP, TRAFFIC_IGMP };

// These four are in network byte order.

struct ethernet {
    u8 destination[6];
    u8 source[6];
    u16 ethertype;
};

struct ipv4 {
    u8 version_and_words;
    u8 tos;
    u16 length;
    u16 id;
    u16 fragment;
    u8 ttl;
    u8 protocol;
    u16 checksum;
    u32 source;
    u32 destination;
};

struct udp {
    u16 source;
    u16 destination;
    u16 length;
    u16 checksum;
};

// A control packet. Data starts in the same way, and has its layer in the first byte of `depth`.
struct message {
    u8 version;
    u8 kind;
    u16 session;
    u32 round;
    u32 sent_us;
    u32 depth;
    u32 target;
    u32 rate;
    u16 receivers;
    u8 sources;
    u8 flags;
};

// Addresses in map keys stay in network byte order.
struct tree_key {
    u32 source;
    u32 group;
};

struct packet {
    struct ipv4 ipv4;
    struct udp udp;
    struct message message;
    struct tree_key tree;
    u32 port;
    u8 traffic;
    u8 layer;
    u8 is_arp;
};

// Loads from 1 to `most` bytes; nonzero on failure. The bounds are put as one comparison, which the
// compiler may not rewrite, because the verifier of Linux 6.1 learns nothing from `!= 0`.
INLINE int load_some(struct __sk_buff *skb, u32 offset, void *to, u64 length, const u64 most)
{
    u64 beyond_first = length - 1;
    asm volatile("" : "+r"(beyond_first));
    return beyond_first < most ? bpf_skb_load_bytes(skb, offset, to, beyond_first + 1) : -1;
}
