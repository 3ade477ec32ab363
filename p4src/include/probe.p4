// Lets the controller see which of bmv2's queues a packet waited in, and what depth bmv2 reported.
// Some builds shape one queue when told to shape another, or report the depth of the whole port.
// Needs limits.p4 and headers.p4. eBPF has no twin of this file, since its queues are the kernel's.

// For each priority: how many probes left its queue, and the most packets that one found there.
register<bit<32>>(8) probes_passed;
register<bit<32>>(8) probe_depth;

control CountProbe(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        probes_passed.read(meta.serial, (bit<32>)std.priority);
        probes_passed.write((bit<32>)std.priority, meta.serial + 1);
        hdr.egress.setValid();
        probe_depth.read(hdr.egress.depth, (bit<32>)std.priority);
        probe_depth.write((bit<32>)std.priority,
                          GREATER(hdr.egress.depth, (bit<32>)std.enq_qdepth));
        mark_to_drop(std);
        exit;
    }
}
