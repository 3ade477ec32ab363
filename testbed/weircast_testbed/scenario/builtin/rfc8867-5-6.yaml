name: rfc8867-5-6
description: RFC 8867 case 5.6, a session that joins a long TCP flow
duration: 120s
measure_from: 15s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 2Mbit, delay: 48ms, queue: 75kB}
  - {from: s1, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r1, rate: 20Mbit, delay: 1ms}
  - {from: server, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: client, rate: 20Mbit, delay: 1ms}
sessions:
  - {name: m1, scheme: branch, sources: [{host: s1, start: 5s}], receivers: [r1]}
flows:
  - {name: tcp, kind: tcp, from: server, to: client}
