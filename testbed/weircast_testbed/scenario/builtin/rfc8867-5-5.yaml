name: rfc8867-5-5
description: RFC 8867 case 5.5, five sessions with round trips of 20 to 300 ms
duration: 300s
measure_from: 50s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 4Mbit, delay: 8ms, queue: 150kB}
  - {from: s1, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r1, rate: 20Mbit, delay: 1ms}
  - {from: s2, to: a, rate: 20Mbit, delay: 16ms}
  - {from: b, to: r2, rate: 20Mbit, delay: 1ms}
  - {from: s3, to: a, rate: 20Mbit, delay: 41ms}
  - {from: b, to: r3, rate: 20Mbit, delay: 1ms}
  - {from: s4, to: a, rate: 20Mbit, delay: 91ms}
  - {from: b, to: r4, rate: 20Mbit, delay: 1ms}
  - {from: s5, to: a, rate: 20Mbit, delay: 141ms}
  - {from: b, to: r5, rate: 20Mbit, delay: 1ms}
sessions:
  - {name: m1, scheme: branch, sources: [s1], receivers: [r1]}
  - {name: m2, scheme: branch, sources: [{host: s2, start: 10s}], receivers: [r2]}
  - {name: m3, scheme: branch, sources: [{host: s3, start: 20s}], receivers: [r3]}
  - {name: m4, scheme: branch, sources: [{host: s4, start: 30s}], receivers: [r4]}
  - {name: m5, scheme: branch, sources: [{host: s5, start: 40s}], receivers: [r5]}
