// A token bucket for each session queue on each port.
//
// It is built of registers because v1model's meter refills its bucket on every write, and so leaks
// when the rate changes each round, and because thinning by layer needs the bucket's level.
// The bucket is kept as a debt in 2**-24 bytes, so that it starts full.

register<bit<64>>(MAX_CHANNELS * MAX_PORTS) meter_debt;
register<bit<64>>(MAX_CHANNELS * MAX_PORTS) meter_updated_us;
register<bit<64>>(MAX_CHANNELS * MAX_PORTS) meter_passed_bytes;

// Keeps elapsed time by rate within 64 bits.
const bit<64> LONGEST_REFILL_US = 1 << 27;

control ReadMeter(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    // `rate` is in 2**-24 bytes a microsecond.
    @name(".set_meter")
    action set_meter(bit<64> rate, bit<32> burst, bit<32> layer_step, bit<16> packet_bytes,
                     bit<16> queue_packets) {
        hdr.meter = {rate, burst, layer_step, packet_bytes, queue_packets, 0, 0};
    }

    @name(".meters")
    table meters {
        key = {
            meta.queue: exact @name("queue");
            std.egress_port: exact @name("port");
        }
        actions = { set_meter; }
        size = MAX_CHANNELS * MAX_PORTS;
    }

    apply {
        if (meters.apply().miss) DISCARD(Drop.METER)
        // The link's backlog is other traffic's, which this session's packets overtake.
        hdr.link.depth = 0;
    }
}

#define METER_INDEX AT_PORT(meta.queue, std.egress_port)

control Meter(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        meter_updated_us.read(hdr.meter.scratch, METER_INDEX);
        meter_updated_us.write(METER_INDEX, (bit<64>)std.egress_global_timestamp);
        hdr.meter.scratch = (bit<64>)std.egress_global_timestamp - hdr.meter.scratch;
        if (hdr.meter.scratch > LONGEST_REFILL_US) { hdr.meter.scratch = LONGEST_REFILL_US; }
        meter_debt.read(hdr.meter.debt, METER_INDEX);
        if (hdr.meter.debt > (bit<64>)hdr.meter.burst << 24) {
            hdr.meter.debt = (bit<64>)hdr.meter.burst << 24;
        }
        hdr.meter.debt = hdr.meter.debt |-| hdr.meter.scratch * hdr.meter.rate;

        hdr.meter.scratch = (bit<64>)std.packet_length;
        if (hdr.data.isValid()) {
            hdr.meter.scratch =
                hdr.meter.scratch + (bit<64>)hdr.data.layer * (bit<64>)hdr.meter.layer_step;
        }
        if (hdr.meter.debt + (hdr.meter.scratch << 24) > (bit<64>)hdr.meter.burst << 24) {
            meter_debt.write(METER_INDEX, hdr.meter.debt);
            DISCARD(Drop.METER)
        }
        meter_debt.write(METER_INDEX, hdr.meter.debt + ((bit<64>)std.packet_length << 24));
        meter_passed_bytes.read(meta.count, METER_INDEX);
        meter_passed_bytes.write(METER_INDEX, meta.count + (bit<64>)std.packet_length);
    }
}
