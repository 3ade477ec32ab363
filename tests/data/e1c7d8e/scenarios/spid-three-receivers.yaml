# spid-two-sources with one receiver standing for each group, which is far quicker to emulate.
name: spid-three-receivers
description: spid-two-sources with one receiver for each group
duration: 2000ms
measure_from: 1500ms
switches: [core, g1, g2, g3]
links:
  - {from: s1, to: core, rate: 100Mbit, delay: 0.5ms}
  - {from: s2, to: core, rate: 100Mbit, delay: 0.5ms}
  - {from: core, to: g1, rate: 100Mbit, delay: 1.4ms}
  - {from: core, to: g2, rate: 100Mbit, delay: 3.3ms}
  - {from: core, to: g3, rate: 100Mbit, delay: 7.3ms}
  - {from: g1, to: r1, rate: 4Mbit, queue: 200kB}
  - {from: g2, to: r21, rate: 2Mbit, queue: 200kB}
  - {from: g3, to: r41, rate: 3Mbit, queue: 200kB}
sessions:
  - name: conference
    scheme: spid
    sources: [s1, {host: s2, start: 1000ms}]
    receivers: [r1, r21, r41]
    params:
      period: 1ms
      packet_size: 125B
      initial_rate: 6Mbit
      max_rate: 6Mbit
      desired: {default: 120kbit, r1: 100kbit, r41: 150kbit}
