// Gentle RED with ECN, on the depth that a packet found. The average is in 2**-16 bytes.

#define RED_QUEUES ((MAX_CHANNELS + 1) * MAX_PORTS)

register<bit<64>>(RED_QUEUES) red_average;
register<bit<48>>(RED_QUEUES) red_updated_us;
register<bit<32>>(RED_QUEUES) red_since_signal;

const bit<2> ECN_CONGESTED = 3;

#define AVERAGE_BYTES (hdr.red.average >> 16)

control RedAverage(inout headers_t hdr, inout standard_metadata_t std) {
    apply {
        red_average.read(hdr.red.average, hdr.red.index);
        // `red_updated_us` is when the queue last held anything, or the average last halved.
        if (hdr.link.depth == 0) {
            red_updated_us.read(hdr.red.updated_us, hdr.red.index);
            hdr.red.scratch = (bit<64>)(std.egress_global_timestamp - hdr.red.updated_us);
            if (hdr.red.scratch > 0xFFFFFFFF) { hdr.red.scratch = 0xFFFFFFFF; }
            hdr.red.scratch = hdr.red.scratch * (bit<64>)hdr.link.red_idle_halvings >> 32;
            if (hdr.red.scratch > 63) { hdr.red.scratch = 63; }
            hdr.red.average = hdr.red.average >> (bit<8>)hdr.red.scratch;
        }
        hdr.red.average = hdr.red.average - (hdr.red.average >> hdr.link.red_weight_shift)
            + ((bit<64>)hdr.link.depth << 16 >> hdr.link.red_weight_shift);
        red_average.write(hdr.red.index, hdr.red.average);
        if (hdr.link.depth != 0 || hdr.red.scratch != 0) {
            red_updated_us.write(hdr.red.index, std.egress_global_timestamp);
        }
    }
}

control Red(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.link.red_max != 0) {
            hdr.red.setValid();
            hdr.red.index = AT_PORT(meta.queue, std.egress_port);
            if (meta.queueing == Queueing.SHARED) {
                hdr.red.index = AT_PORT(MAX_CHANNELS, std.egress_port);
            }
            RedAverage.apply(hdr, std);
            red_since_signal.read(hdr.red.since_signal, hdr.red.index);
            red_since_signal.write(hdr.red.index, 0);
            if (AVERAGE_BYTES >= (bit<64>)hdr.link.red_max << 1) DISCARD(Drop.RED)
            if (AVERAGE_BYTES > (bit<64>)hdr.link.red_min) {
                if (AVERAGE_BYTES < (bit<64>)hdr.link.red_max) {
                    hdr.red.chance = (AVERAGE_BYTES - (bit<64>)hdr.link.red_min)
                        * (bit<64>)hdr.link.red_slope >> 16;
                } else {
                    hdr.red.chance = (bit<64>)hdr.link.red_probability
                        + ((AVERAGE_BYTES - (bit<64>)hdr.link.red_max)
                           * (bit<64>)hdr.link.red_gentle_slope >> 16);
                }
                // Signal with chance p / (1 - count * p), which spaces signals evenly.
                random(hdr.red.scratch, 0, 0xFFFF);
                if (hdr.red.scratch * (0x10000 |-| (bit<64>)hdr.red.since_signal * hdr.red.chance)
                    >= hdr.red.chance << 16) {
                    red_since_signal.write(hdr.red.index, hdr.red.since_signal + 1);
                } else if (hdr.ipv4.isValid() && hdr.ipv4.ecn != 0) {
                    hdr.ipv4.ecn = ECN_CONGESTED;
                } else DISCARD(Drop.RED)
            }
        }
    }
}
