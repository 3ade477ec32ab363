name: hidden-links
description: A branch session finds two links that no switch is told of, and shares one with TCP
duration: 20s
measure_from: 2s
switches: [s1, modem, hub]
plain: [modem, hub]
links:
  - {from: src, to: s1, rate: 20Mbit, delay: 2ms}
  - {from: s1, to: modem, rate: 10Mbit, delay: 2ms}
  - {from: modem, to: home, rate: 3Mbit, delay: 15ms, queue: 30kB}
  - {from: server, to: modem, rate: 20Mbit, delay: 5ms}
  - {from: s1, to: hub, rate: 10Mbit, delay: 2ms}
  - {from: hub, to: desk, rate: 8Mbit, delay: 1ms}
  - {from: hub, to: attic, rate: 4Mbit, delay: 1ms}
sessions:
  - {name: feed, scheme: branch, sources: [src], receivers: [home, desk, attic]}
flows:
  - {name: download, kind: tcp, cc: cubic, from: server, to: home, start: 6s, stop: 14s}
events:
  - {at: 10s, link: [hub, attic], rate: 2Mbit}
