// How deep the queues are, read from the kernel's own qdiscs.
// Needs limits.h, and the OFFSET_ names, which the loader defines from the running kernel's BTF.

struct queue {
    u64 qdisc; // the bfifo under the queue's class, which also does the drop-tail
};

BPF_ARRAY(queues, struct queue, AT_PORT(SHARED_QUEUE + 1, 0));

// Past the map's end for control packets and expedited ones, whose queues have no state.
INLINE u32 queue_index(u32 class, u32 port)
{
    return AT_PORT(class == CLASS_SHARED ? SHARED_QUEUE : (u16)(class - CLASS_OF_QUEUE(0)), port);
}

// A device keeps its qdiscs in 16 chains, by hash_32() of their handles.
#define QDISC_CHAIN(handle) ((u32)((handle) * 0x61C88647u) >> 28)
#define LONGEST_QDISC_CHAIN 48

INLINE u64 kernel_long(u64 address)
{
    u64 value = 0;
    bpf_probe_read_kernel(&value, sizeof(value), (void *)address);
    return value;
}

INLINE u32 kernel_word(u64 address)
{
    u32 value = 0;
    bpf_probe_read_kernel(&value, sizeof(value), (void *)address);
    return value;
}

INLINE u64 find_qdisc(struct __sk_buff *skb, u32 handle)
{
    u64 device = kernel_long((u64)skb + OFFSET_SKB_DEVICE);
    u64 link = kernel_long(device + OFFSET_DEVICE_QDISCS + QDISC_CHAIN(handle) * sizeof(u64));
    for (int i = 0; i < LONGEST_QDISC_CHAIN && link; i++, link = kernel_long(link)) {
        if (kernel_word(link - OFFSET_QDISC_LINK + OFFSET_QDISC_HANDLE) == handle)
            return link - OFFSET_QDISC_LINK;
    }
    return 0;
}

INLINE u32 depth_at(u32 index)
{
    struct queue *queue = queues.lookup(&index);
    return queue && queue->qdisc ? kernel_word(queue->qdisc + OFFSET_QDISC_BACKLOG) : 0;
}

// What has left a queue for the link. It wraps.
INLINE u32 sent_bytes_at(u32 index)
{
    struct queue *queue = queues.lookup(&index);
    return queue ? kernel_long(queue->qdisc + OFFSET_QDISC_SENT) : 0;
}
