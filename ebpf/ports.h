// The switch's ports, and how a packet is sent by one. In P4 the architecture provides this.
// Needs limits.h, <uapi/linux/bpf.h> and <uapi/linux/pkt_cls.h>.

struct port {
    u32 ifindex;
    u32 bridges;
};

BPF_ARRAY(ports, struct port, MAX_PORTS);
BPF_HASH(port_numbers, u32, u32, MAX_PORTS);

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

// The number of a vector's lowest port, with no branch for the verifier to follow.
INLINE u32 lowest_port(u32 vector)
{
    u32 below = (vector & -vector) - 1;
    // LLVM 18 and later would see a count of trailing zeros here, which BPF has no instruction for.
    asm volatile("" : "+r"(below));
    below -= below >> 1 & 0x55555555;
    below = (below & 0x33333333) + (below >> 2 & 0x33333333);
    return ((below + (below >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24 & (MAX_PORTS - 1);
}
