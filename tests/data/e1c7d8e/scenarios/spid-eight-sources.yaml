# The papers' gains are unstable with eight sources. Here every parameter is left to its default.
name: spid-eight-sources
description: Eight SPID sources at different distances join one by one, and share 10 Mbit
duration: 24s
measure_from: 16s
switches: [left, right]
links:
  - {from: s1, to: left, rate: 100Mbit, delay: 1ms}
  - {from: s2, to: left, rate: 100Mbit, delay: 40ms}
  - {from: s3, to: left, rate: 100Mbit, delay: 5ms}
  - {from: s4, to: left, rate: 100Mbit, delay: 30ms}
  - {from: s5, to: left, rate: 100Mbit, delay: 10ms}
  - {from: s6, to: left, rate: 100Mbit, delay: 20ms}
  - {from: s7, to: left, rate: 100Mbit, delay: 2ms}
  - {from: s8, to: left, rate: 100Mbit, delay: 15ms}
  - {from: left, to: right, rate: 10Mbit, delay: 5ms}
  - {from: right, to: r1, rate: 100Mbit, delay: 1ms}
  - {from: right, to: r2, rate: 100Mbit, delay: 10ms}
  - {from: right, to: r3, rate: 100Mbit, delay: 25ms}
sessions:
  - name: conference
    scheme: spid
    sources:
      - s1
      - {host: s2, start: 2s}
      - {host: s3, start: 4s}
      - {host: s4, start: 6s}
      - {host: s5, start: 8s}
      - {host: s6, start: 10s}
      - {host: s7, start: 12s}
      - {host: s8, start: 14s}
    receivers: [r1, r2, r3]
