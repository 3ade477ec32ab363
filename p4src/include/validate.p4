// Refuses what is broken, and says what kind of traffic the rest is.
// Needs limits.p4, headers.p4, drops.p4 and checksums.p4.

control ValidateWeircast(inout headers_t hdr, inout metadata_t meta,
                         inout standard_metadata_t std) {
    apply {
        if (meta.traffic != Traffic.MULTICAST) {
            if (hdr.ipv4.fragment & MORE_FRAGMENTS != 0) REFUSE(Drop.CONTROL_FRAGMENT)
            if (hdr.ipv4.version_and_words != PLAIN_IPV4) REFUSE(Drop.CONTROL_OPTIONS)
        }
        if (meta.payload_bytes < UDP_BYTES + PREFIX_BYTES) REFUSE(Drop.MALFORMED)
        if (hdr.prefix.version != VERSION) REFUSE(Drop.BAD_VERSION)
        if (meta.traffic == Traffic.MULTICAST) {
            if (meta.payload_bytes < UDP_BYTES + DATA_BYTES || hdr.prefix.kind != KIND_DATA)
                REFUSE(Drop.MALFORMED)
        } else {
            if (meta.payload_bytes != UDP_BYTES + CONTROL_BYTES
                || hdr.udp.length != UDP_BYTES + CONTROL_BYTES
                || (meta.traffic == Traffic.FCP && hdr.prefix.kind != KIND_FCP)
                || (meta.traffic == Traffic.BCP && hdr.prefix.kind != KIND_BCP))
                REFUSE(Drop.MALFORMED)
            hdr.checks.setValid();
            COMPUTE_CONTROL_CHECKSUM()
            if (hdr.udp.checksum != 0 && hdr.udp.checksum != (bit<16>)hdr.checks.sum)
                REFUSE(Drop.BAD_CHECKSUM)
        }
    }
}

#define IPV4_HEADER_BYTES ((bit<16>)hdr.ipv4.version_and_words[3:0] << 2)
#define IS_CUT_SHORT ((bit<32>)hdr.ipv4.length + 14 > std.packet_length)

control ValidateIpv4(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.ipv4.version_and_words < PLAIN_IPV4 || hdr.ipv4.version_and_words > 0x4F
            || hdr.ipv4.length < IPV4_HEADER_BYTES || IS_CUT_SHORT)
            REFUSE(Drop.MALFORMED)
        if (std.checksum_error == 1) REFUSE(Drop.BAD_CHECKSUM)
        meta.payload_bytes = hdr.ipv4.length - IPV4_HEADER_BYTES;

        if (hdr.ipv4.protocol == PROTOCOL_IGMP) {
            if (hdr.ipv4.fragment & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0)
                REFUSE(Drop.CONTROL_FRAGMENT)
            meta.traffic = Traffic.IGMP;
        } else {
            if (hdr.ipv4.destination[31:28] == 0xE) {
                meta.traffic = Traffic.MULTICAST;
            }
            if (hdr.ipv4.protocol == PROTOCOL_UDP && hdr.ipv4.fragment & FRAGMENT_OFFSET == 0) {
                if (meta.payload_bytes < UDP_BYTES) REFUSE(Drop.MALFORMED)
                if (meta.traffic == Traffic.MULTICAST) {
                    if (hdr.udp.destination == CONTROL_PORT) {
                        meta.traffic = Traffic.FCP;
                    }
                } else if (hdr.udp.source == CONTROL_PORT) {
                    meta.traffic = Traffic.BCP;
                }
                if (meta.traffic == Traffic.FCP || meta.traffic == Traffic.BCP
                    || (meta.traffic == Traffic.MULTICAST && hdr.udp.destination == DATA_PORT)) {
                    ValidateWeircast.apply(hdr, meta, std);
                }
            }
            // A BCP ends here, so its TTL does not matter.
            if (hdr.ipv4.ttl <= 1 && meta.traffic != Traffic.BCP) REFUSE(Drop.TTL_EXPIRED)
            DECREMENT_TTL()
        }
    }
}

control Validate(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (meta.traffic == Traffic.MULTICAST && std.checksum_error == 0 && !IS_CUT_SHORT
            && hdr.ipv4.length >= 20 + UDP_BYTES + DATA_BYTES) {
            DECREMENT_TTL()
        } else if (hdr.ipv4.isValid()) {
            ValidateIpv4.apply(hdr, meta, std);
        } else if (std.parser_error != error.NoError) {
            REFUSE(Drop.MALFORMED)
        } else if (!hdr.arp.isValid()) {
            REFUSE(Drop.NOT_IPV4)
        }
    }
}
