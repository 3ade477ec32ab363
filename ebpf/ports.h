// The switch's ports, and how a packet is sent by one. In P4 the architecture provides this.
// Needs limits.h, <uapi/linux/bpf.h> and <uapi/linux/pkt_cls.h>.

enum bridging { BRIDGING_OFF, BRIDGING_BLOCKED, BRIDGING_OPEN };

struct port {
    u32 ifindex;
    u32 bridging;
    u32 switch_address;
};

BPF_ARRAY(ports, struct port, MAX_PORTS);
BPF_HASH(port_numbers, u32, u32, MAX_PORTS);

// For each port, the others to which the filters behind this program can copy. See mirrors.py.
BPF_ARRAY(mirrored, u32, MAX_PORTS);
#define FEWEST_MIRRORED 4

// Zero for a port that is dead.
INLINE u32 interface_of(u32 number)
{
    struct port *port = ports.lookup(&number);
    return port ? port->ifindex : 0;
}

INLINE void send_copy(struct __sk_buff *skb, u32 number)
{
    bpf_clone_redirect(skb, interface_of(number), 0);
}

// Sends the packet itself if it can, which saves a copy. One that came over a veth still belongs to
// its sender's socket, and would hold that back for as long as it waits here.
INLINE int send(struct __sk_buff *skb, u32 number)
{
    if (!skb->sk)
        return bpf_redirect(interface_of(number), 0);
    send_copy(skb, number);
    return TC_ACT_STOLEN;
}

// With no branch for the verifier to follow.
INLINE u32 count_ports(u32 vector)
{
    vector -= vector >> 1 & 0x55555555;
    vector = (vector & 0x33333333) + (vector >> 2 & 0x33333333);
    return ((vector + (vector >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24;
}

INLINE u32 lowest_port(u32 vector)
{
    u32 below = (vector & -vector) - 1;
    // LLVM 18 and later would see a count of trailing zeros here, which BPF has no instruction for.
    asm volatile("" : "+r"(below));
    return count_ports(below) & (MAX_PORTS - 1);
}

INLINE void send_copies(struct __sk_buff *skb, u32 vector)
{
    for (int i = 0; i < MAX_PORTS && vector; i++, vector &= vector - 1)
        send_copy(skb, lowest_port(vector));
}

// Sends a packet that came in by port `from` to one port or more.
INLINE int send_to_each(struct __sk_buff *skb, u32 from, u32 vector)
{
    u32 *reached = mirrored.lookup(&from);
    if (reached && !(vector & ~*reached) && count_ports(vector) >= FEWEST_MIRRORED) {
        skb->mark = vector;
        // A mirror keeps the time of arrival, which fq and netem would take for a time to send.
        skb->tstamp = 0;
        return TC_ACT_UNSPEC;
    }
    send_copies(skb, vector & (vector - 1));
    return send(skb, lowest_port(vector));
}
