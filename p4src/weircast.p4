// Weircast's switch, for v1model on bmv2. ebpf/ has the same features under the same names.

#include <core.p4>
#include <v1model.p4>

#include "include/limits.p4"
#include "include/headers.p4"
#include "include/drops.p4"
#include "include/parser.p4"
#include "include/checksums.p4"
#include "include/validate.p4"
#include "include/controller.p4"
#include "include/unicast.p4"
#include "include/bridge.p4"
#include "include/trees.p4"
#include "include/queues.p4"
#include "include/ahead.p4"
#include "include/meter.p4"
#include "include/groups.p4"
#include "include/rounds.p4"
#include "include/red.p4"
#include "include/probe.p4"

control SwitchIngress(inout headers_t hdr, inout metadata_t meta,
                      inout standard_metadata_t std) {
    apply {
        if (std.ingress_port == CPU_PORT) {
            FromController.apply(hdr, meta, std);
            exit;
        }
        Validate.apply(hdr, meta, std);
        if (meta.traffic != Traffic.MULTICAST) {
            FindProbe.apply(hdr, meta);
            if (meta.traffic == Traffic.IGMP) {
                PuntIgmp.apply(hdr, meta, std);
                exit;
            }
            if (meta.traffic == Traffic.FCP || meta.traffic == Traffic.BCP) {
                FindChannel.apply(hdr, meta, std);
            }
        }
        FindTree.apply(hdr, meta, std);
        if (hdr.tree.is_found == 0) {
            CheckBlocked.apply(hdr, meta, std);
            FindGroup.apply(hdr, meta, std);
            Bridge.apply(hdr, meta, std);
            if (meta.traffic == Traffic.BROKEN) REFUSE(hdr.checks.fault)
            if (meta.traffic != Traffic.UNICAST) REFUSE(Drop.UNKNOWN_SESSION)
            Unicast.apply(hdr, meta, std);
        } else if (meta.traffic == Traffic.MULTICAST) {
            CHECK_UPSTREAM()
            CountArrival.apply(meta);
            if (meta.queueing != Queueing.SHARED) {
                CountData.apply(hdr, meta, std);
            }
        } else {
            if (meta.traffic == Traffic.BROKEN) REFUSE(hdr.checks.fault)
            if (meta.traffic == Traffic.FCP) {
                CHECK_UPSTREAM()
            } else if ((hdr.tree.vector >> (bit<8>)std.ingress_port) & 1 == 0)
                REFUSE(Drop.BCP_OFF_TREE)
            Rounds.apply(hdr, meta, std);
        }
    }
}

control SwitchEgress(inout headers_t hdr, inout metadata_t meta,
                     inout standard_metadata_t std) {
    apply {
        if (meta.queueing != Queueing.SHARED) {
            ReadMeter.apply(hdr, meta, std);
            if (meta.queueing == Queueing.PACED) {
                CountDeparture.apply(hdr, meta, std);
            }
        } else if (std.egress_port == CPU_PORT) {
            ToController.apply(hdr, meta);
            exit;
        } else {
            if (hdr.channel.isValid()) {
                std.packet_length = hdr.channel.frame_bytes;
            }
            if (meta.traffic != Traffic.FCP && meta.traffic != Traffic.IGMP) {
                if (meta.traffic == Traffic.SNOOPED) {
                    MeterGroup.apply(hdr, meta, std);
                }
                GoAhead.apply(hdr, meta, std);
                ReadSharedQueue.apply(hdr, meta, std);
                if (meta.is_expedited == 1) {
                    PoliceExpedited.apply(hdr, meta, std);
                }
            } else if (std.egress_port == std.ingress_port) {
                Answer.apply(hdr);
            } else if (std.egress_port == PROBE_PORT) {
                CountProbe.apply(hdr, meta, std);
            } else if (meta.traffic == Traffic.FCP) {
                fcps_sent.count((bit<32>)std.egress_port);
                if (hdr.stamp.isValid() && hdr.ctrl.flags & STAMPED != 0) {
                    StampCopy.apply(hdr, meta, std);
                }
            }
        }
        if (meta.traffic != Traffic.FCP && meta.traffic != Traffic.IGMP && meta.is_expedited == 0) {
            Red.apply(hdr, meta, std);
            if (meta.queueing == Queueing.SHARED) {
                DropTail.apply(hdr, meta, std);
            } else {
                Meter.apply(hdr, meta, std);
            }
        }
        ChargeLink.apply(meta, std);
    }
}

V1Switch(
    Parse(), VerifyChecksums(), SwitchIngress(), SwitchEgress(), UpdateChecksums(), Deparse()
) main;
