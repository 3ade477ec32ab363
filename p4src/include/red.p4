// Gentle RED with ECN, on the depth that a packet found. The average is in 2**-16 bytes.
// Needs limits.p4, headers.p4 and drops.p4.
// ReadMeter or ReadSharedQueue must fill hdr.egress first.

#define RED_QUEUES ((MAX_CHANNELS + 1) * MAX_PORTS)

register<bit<64>>(RED_QUEUES) red_average;
register<bit<48>>(RED_QUEUES) red_updated_us;
register<bit<32>>(RED_QUEUES) red_since_signal;

#define AVERAGE_BYTES (hdr.red.average >> 16)

control RedAverage(inout headers_t hdr, inout standard_metadata_t std) {
    apply {
        red_average.read(hdr.red.average, hdr.egress.index);
        // `red_updated_us` is when the queue last held anything, or the average last halved.
        if (hdr.egress.depth == 0) {
            red_updated_us.read(hdr.egress.time_us, hdr.egress.index);
            hdr.red.scratch = (bit<64>)(std.egress_global_timestamp - hdr.egress.time_us);
            if (hdr.red.scratch > 0xFFFFFFFF) { hdr.red.scratch = 0xFFFFFFFF; }
            hdr.red.scratch = hdr.red.scratch * (bit<64>)hdr.red.idle_halvings >> 32;
            if (hdr.red.scratch > 63) { hdr.red.scratch = 63; }
            hdr.red.average = hdr.red.average >> (bit<8>)hdr.red.scratch;
        }
        hdr.red.average = hdr.red.average - (hdr.red.average >> hdr.red.weight_shift)
            + ((bit<64>)hdr.egress.depth << 16 >> hdr.red.weight_shift);
        red_average.write(hdr.egress.index, hdr.red.average);
        if (hdr.egress.depth != 0 || hdr.red.scratch != 0) {
            red_updated_us.write(hdr.egress.index, std.egress_global_timestamp);
        }
    }
}

control MarkCongested(inout headers_t hdr) {
    apply {
        bit<16> rise = (bit<16>)(~hdr.ipv4.tos & ECN_CONGESTED);
        hdr.ipv4.tos = hdr.ipv4.tos | ECN_CONGESTED;
        if (hdr.ipv4.checksum < rise) {
            rise = rise + 1;  // the borrow comes round (RFC 1624)
        }
        hdr.ipv4.checksum = hdr.ipv4.checksum - rise;
    }
}

control Red(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // Probabilities are in 2**-16, and slopes in 2**-32 a byte.
    @name(".set_red")
    action set_red(bit<32> min, bit<32> max, bit<32> probability, bit<32> slope,
                   bit<32> gentle_slope, bit<8> weight_shift, bit<32> idle_halvings) {
        hdr.red = {
            min, max, probability, slope, gentle_slope, weight_shift, idle_halvings, 0, 0, 0, 0
        };
    }

    @name(".red_ports")
    table red_ports {
        key = { std.egress_port: exact @name("port"); }
        actions = { set_red; }
        size = MAX_PORTS;
    }

    apply {
        if (red_ports.apply().hit) {
            RedAverage.apply(hdr, std);
            red_since_signal.read(hdr.red.since_signal, hdr.egress.index);
            red_since_signal.write(hdr.egress.index, 0);
            if (AVERAGE_BYTES >= (bit<64>)hdr.red.max << 1) DISCARD(Drop.RED)
            if (AVERAGE_BYTES > (bit<64>)hdr.red.min) {
                if (AVERAGE_BYTES < (bit<64>)hdr.red.max) {
                    hdr.red.chance = (AVERAGE_BYTES - (bit<64>)hdr.red.min)
                        * (bit<64>)hdr.red.slope >> 16;
                } else {
                    hdr.red.chance = (bit<64>)hdr.red.probability
                        + ((AVERAGE_BYTES - (bit<64>)hdr.red.max)
                           * (bit<64>)hdr.red.gentle_slope >> 16);
                }
                // Signal with chance p / (1 - count * p), which spaces signals evenly.
                random(hdr.red.scratch, 0, 0xFFFF);
                if (hdr.red.scratch * (0x10000 |-| (bit<64>)hdr.red.since_signal * hdr.red.chance)
                    >= hdr.red.chance << 16) {
                    red_since_signal.write(hdr.egress.index, hdr.red.since_signal + 1);
                } else if (hdr.ipv4.isValid() && hdr.ipv4.tos & ECN_CONGESTED != 0) {
                    MarkCongested.apply(hdr);
                } else DISCARD(Drop.RED)
            }
        }
    }
}
