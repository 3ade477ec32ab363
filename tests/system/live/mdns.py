"""Answers every mDNS question, or asks one: python mdns.py answer|ask"""

import socket
import sys

from scapy.layers.dns import DNS, DNSQR, DNSRR

MDNS = "224.0.0.251", 5353

with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
    interface = socket.if_nametoindex("eth0").to_bytes(4, sys.byteorder)
    membership = socket.inet_aton(MDNS[0]) + bytes(4) + interface
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, membership)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
    sock.bind(MDNS)
    if sys.argv[1] == "answer":
        while True:
            name = DNS(sock.recv(2048)).qd[0].qname
            sock.sendto(bytes(DNS(qr=1, qd=[], an=DNSRR(rrname=name, rdata="10.0.0.1"))), MDNS)
    sock.settimeout(5)
    sock.sendto(bytes(DNS(qd=DNSQR(qname="printer.local"))), MDNS)
    print(DNS(sock.recv(2048)).an[0].rdata)
