// The IPv4 checksum of every packet, and the UDP checksum of control packets.
// Needs headers.p4. The COMPUTE_ macros work in hdr.checks, which Validate makes valid.

#define WORDS(field) ((bit<32>)field[31:16] + (bit<32>)field[15:0])

// An action, because in a plain statement p4c would repeat the whole sum for each mention of it.
action fold_carries(inout bit<32> sum) {
    sum = (sum & 0xFFFF) + (sum >> 16);
    sum = (sum & 0xFFFF) + (sum >> 16);
}

// For a header with no options. It is spelt out because p4c gives each field passed to `hash` a
// metadata field, which every data packet would pay for.
#define COMPUTE_IPV4_CHECKSUM()                                                        \
    hdr.checks.sum = (bit<32>)(hdr.ipv4.version_and_words ++ hdr.ipv4.tos)             \
        + (bit<32>)hdr.ipv4.length + (bit<32>)hdr.ipv4.id + (bit<32>)hdr.ipv4.fragment \
        + (bit<32>)(hdr.ipv4.ttl ++ hdr.ipv4.protocol)                                 \
        + WORDS(hdr.ipv4.source) + WORDS(hdr.ipv4.destination);                        \
    fold_carries(hdr.checks.sum);                                                      \
    hdr.ipv4.checksum = ~(bit<16>)hdr.checks.sum;

// Mended once, and not computed for each copy (RFC 1624). A checksum is never 0xFFFF, so the carry
// comes one early.
#define DECREMENT_TTL()                 \
    hdr.ipv4.ttl = hdr.ipv4.ttl - 1;    \
    hdr.ipv4.checksum = hdr.ipv4.checksum + 0x100 + (1 |-| (0xFEFF |-| hdr.ipv4.checksum));

// The sum of a control packet's words, less its checksum. It is spelt out because v1model has one
// flag for all failed checksums, and because UDP sends a checksum of zero as all ones.
#define CONTROL_SUM                                                                           \
    (WORDS(hdr.ipv4.source) + WORDS(hdr.ipv4.destination) + (bit<32>)PROTOCOL_UDP             \
     + ((bit<32>)hdr.udp.length << 1) + (bit<32>)hdr.udp.source + (bit<32>)hdr.udp.destination \
     + (bit<32>)(hdr.prefix.version ++ hdr.prefix.kind) + (bit<32>)hdr.prefix.session         \
     + WORDS(hdr.ctrl.round) + WORDS(hdr.ctrl.sent_us) + WORDS(hdr.ctrl.depth)                \
     + WORDS(hdr.ctrl.target) + WORDS(hdr.ctrl.rate) + (bit<32>)hdr.ctrl.receivers            \
     + (bit<32>)(hdr.ctrl.sources ++ hdr.ctrl.flags))

// Leaves in hdr.checks.sum what a control packet's UDP checksum should be.
#define COMPUTE_CONTROL_CHECKSUM() \
    hdr.checks.sum = CONTROL_SUM;  \
    fold_carries(hdr.checks.sum);  \
    if (hdr.checks.sum != 0xFFFF) { hdr.checks.sum = hdr.checks.sum ^ 0xFFFF; }

control VerifyChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(),
                        {hdr.ipv4.version_and_words, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id,
                         hdr.ipv4.fragment, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.source,
                         hdr.ipv4.destination, hdr.ipv4_options.bytes},
                        hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control UpdateChecksums(inout headers_t hdr, inout metadata_t meta) {
    apply {}
}
