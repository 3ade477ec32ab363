// A token bucket for each session queue on each port.
//
// It is built of registers because v1model's meter refills its bucket on every write, and so leaks
// when the rate changes each round, and because thinning by layer needs the bucket's level.
// Levels are in 2**-24 bytes. A bucket that has never been used has had a long time to fill.
// Needs limits.p4, headers.p4, drops.p4 and queues.p4.

register<bit<96>>(MAX_CHANNELS * MAX_PORTS) meter_level;
register<bit<48>>(MAX_CHANNELS * MAX_PORTS) meter_updated_us;
// What FCPs are stamped with. The pipeline cannot read a counter.
register<bytes_t>(MAX_CHANNELS * MAX_PORTS) sent_bytes;
counter(MAX_CHANNELS * MAX_PORTS, CounterType.packets_and_bytes) meter_passed;
counter(MAX_CHANNELS * MAX_PORTS, CounterType.packets) meter_refused;

const bit<48> LONG_AGO_US = 1 << 40;

// Expects `rate` and `burst` where it is used.
#define REFILLED(level, time_us)                                                                \
    (burst - (burst |-| ((level)                                                                \
        + (bit<96>)(std.egress_global_timestamp - (time_us) + LONG_AGO_US) * rate)))

control ReadMeter(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // `rate` is in 2**-24 bytes a microsecond, and `burst` and `layer_step` in 2**-24 bytes.
    // `packet_bytes` is zero for a session that does not wait in bmv2's queue.
    // `overflow_packets` have left that queue, and wait in the qdisc.
    @name(".set_meter")
    action set_meter(bit<32> index, bit<96> rate, bit<96> burst, bit<96> layer_step,
                     bit<32> packet_bytes, bit<32> overflow_packets) {
        hdr.egress.setValid();
        hdr.egress.index = index;
        hdr.egress.depth = (bit<32>)std.enq_qdepth * packet_bytes;
        hdr.egress.behind = (bit<32>)std.deq_qdepth + overflow_packets;
        meter_level.read(hdr.egress.level, index);
        meter_updated_us.read(hdr.egress.time_us, index);
        hdr.egress.level = REFILLED(hdr.egress.level, hdr.egress.time_us);
        hdr.egress.cost = (bit<96>)std.packet_length << 24;
        hdr.egress.reserve = (bit<96>)meta.layer * layer_step;
    }

    // What still waits for the link stays owed, however long ago it passed. The sessions share one
    // class of the qdisc, so this one's part is taken to be its rate by their wait.
    @name(".set_thinning_meter")
    action set_thinning_meter(bit<32> index, bit<96> rate, bit<96> burst, bit<96> layer_step,
                              bit<32> packet_bytes, bit<32> overflow_packets) {
        set_meter(index, rate, burst, layer_step, packet_bytes, overflow_packets);
        fcp_leaves_at.read(hdr.egress.free_at, (bit<32>)std.egress_port);
        hdr.egress.reserve = hdr.egress.reserve
            + ((bit<96>)((hdr.egress.free_at |-| NOW_IN_TICKS) >> 16) * rate
               |-| (burst - hdr.egress.level));
    }

    @name(".meters")
    table meters {
        key = {
            meta.queue: exact @name("queue");
            std.egress_port: exact @name("port");
        }
        actions = { set_meter; set_thinning_meter; }
        size = MAX_CHANNELS * MAX_PORTS;
    }

    apply {
        if (meters.apply().miss) DISCARD(Drop.METER)
    }
}

control Meter(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.egress.level < hdr.egress.cost + hdr.egress.reserve) {
            meter_refused.count(hdr.egress.index);
            DISCARD(Drop.METER)
        }
        meter_level.write(hdr.egress.index, hdr.egress.level - hdr.egress.cost);
        meter_updated_us.write(hdr.egress.index, std.egress_global_timestamp + LONG_AGO_US);
        meter_passed.count(hdr.egress.index);
        sent_bytes.read(hdr.egress.sent, hdr.egress.index);
        sent_bytes.write(hdr.egress.index, hdr.egress.sent + std.packet_length);
    }
}
