// Packet formats (docs/packets.md), and what one stage tells the next.

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<16> ETHERTYPE_ARP = 0x0806;
const bit<8> PROTOCOL_IGMP = 2;
const bit<8> PROTOCOL_UDP = 17;
const bit<16> DATA_PORT = 7420;
const bit<16> CONTROL_PORT = 7421;

const bit<8> VERSION = 1;
const bit<8> KIND_DATA = 1;
const bit<8> KIND_FCP = 2;
const bit<8> KIND_BCP = 3;
const bit<8> CONFIRMED = 0x01;

const bit<16> UDP_BYTES = 8;
const bit<16> PREFIX_BYTES = 4;
const bit<16> DATA_BYTES = 16;
const bit<16> CONTROL_BYTES = 28;

enum bit<8> Exchange { NONE = 0, WORST = 1, SUM = 2 }
enum bit<8> Queueing { SHARED = 0, PACED = 1, METERED = 2 }
enum bit<8> Traffic { UNICAST = 0, MULTICAST = 1, FCP = 2, BCP = 3, IGMP = 4 }

header ethernet_t {
    bit<48> destination;
    bit<48> source;
    bit<16> ethertype;
}

header arp_t {
    bit<192> fields;
    bit<32> target;
}

header ipv4_t {
    bit<4> version;
    bit<4> words;
    bit<6> dscp;
    bit<2> ecn;
    bit<16> length;
    bit<16> id;
    bit<2> flags;
    bit<1> more_fragments;
    bit<13> offset;
    bit<8> ttl;
    bit<8> protocol;
    bit<16> checksum;
    bit<32> source;
    bit<32> destination;
}

header ipv4_options_t {
    varbit<320> bytes;
}

header udp_t {
    bit<16> source;
    bit<16> destination;
    bit<16> length;
    bit<16> checksum;
}

// Every Weircast packet starts with this.
header prefix_t {
    bit<8> version;
    bit<8> kind;
    bit<16> session;
}

header data_t {
    bit<64> sequence_and_time;
    bit<8> layer;
    bit<24> extension_and_epoch;
}

header control_t {
    bit<32> round;
    bit<32> sent_us;
    bit<32> depth;
    bit<32> target;
    bit<32> rate;
    bit<16> receivers;
    bit<8> sources;
    bit<8> flags;
}

@controller_header("packet_out")
header packet_out_t {
    bit<8> port;
}

// Either an IGMP frame from `port`, or a closed round with its worst child.
@controller_header("packet_in")
header packet_in_t {
    bit<8> is_round;
    bit<8> port;
    bit<16> channel;
    bit<32> round;
    bit<32> received;
    bit<32> depth;
    bit<32> target;
    bit<32> rate;
    bit<32> age;
    bit<48> closed_us;
}

// The headers from here on are working memory, and are never emitted. bmv2 copies all metadata
// with every replica, but a header only while it is valid.

header channel_t {
    bit<32> group;
    bit<32> switch_address;
    Exchange exchange;
    bit<16> packet_bytes;
    bit<16> timeout_rounds;
    bit<32> target;
    bit<32> rate;
}

header round_t {
    bit<32> latest;
    bit<32> port_bit;
    bit<32> received;
    bit<32> silent;
    bit<8> waited;
    bit<128> worst;
    bit<32> age;
    bit<160> report;
    bit<32> depth;
    bit<32> target;
    bit<32> rate;
    bit<64> mark;
    bit<32> queued;
    bit<64> depth_sum;
    bit<64> target_sum;
    bit<32> receiver_sum;
    bit<8> sources;
    bit<8> flags;
}

header link_t {
    bit<32> limit;
    bit<64> rate;
    bit<64> byte_time;
    bit<32> burst;
    bit<64> free_at;
    bit<32> depth;
    bit<32> red_min;
    bit<32> red_max;
    bit<32> red_probability;
    bit<32> red_slope;
    bit<32> red_gentle_slope;
    bit<8> red_weight_shift;
    bit<32> red_idle_halvings;
}

header red_t {
    bit<32> index;
    bit<64> average;
    bit<48> updated_us;
    bit<32> since_signal;
    bit<64> chance;
    bit<64> scratch;
}

header meter_t {
    bit<64> rate;
    bit<32> burst;
    bit<32> layer_step;
    bit<16> packet_bytes;
    bit<16> queue_packets;
    bit<64> debt;
    bit<64> scratch;
}

struct headers_t {
    packet_out_t packet_out;
    packet_in_t packet_in;
    ethernet_t ethernet;
    arp_t arp;
    ipv4_t ipv4;
    ipv4_options_t ipv4_options;
    udp_t udp;
    prefix_t prefix;
    data_t data;
    control_t ctrl;

    channel_t channel;
    round_t round;
    link_t link;
    red_t red;
    meter_t meter;
}

const bit<8> CLONED_FIELDS = 1;

struct metadata_t {
    Traffic traffic;
    Queueing queueing;
    bit<16> payload_bytes;
    bit<32> source;
    bit<32> group;
    bit<8> channel;
    bit<8> queue;
    bit<8> upstream;
    bit<32> vector;
    bit<16> fcp_group;
    bit<20> serial;
    bit<64> count;
    // All of packet_in_t, as one field, so that it costs little to carry.
    @field_list(CLONED_FIELDS)
    bit<272> event;
}
