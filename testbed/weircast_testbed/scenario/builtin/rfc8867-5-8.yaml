name: rfc8867-5-8
description: RFC 8867 case 5.8, three sessions, of which one pauses for 20 s
duration: 120s
measure_from: 70s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 3.5Mbit, delay: 48ms, queue: 131.25kB}
  - {from: s1, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r1, rate: 20Mbit, delay: 1ms}
  - {from: s2, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r2, rate: 20Mbit, delay: 1ms}
  - {from: s3, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r3, rate: 20Mbit, delay: 1ms}
sessions:
  - {name: m1, scheme: branch, sources: [s1], receivers: [r1]}
  - {name: m2, scheme: branch, sources: [{host: s2, stop: 40s}, {host: s2, start: 60s}], receivers: [r2]}
  - {name: m3, scheme: branch, sources: [s3], receivers: [r3]}
