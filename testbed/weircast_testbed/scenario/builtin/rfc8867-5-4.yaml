name: rfc8867-5-4
description: RFC 8867 case 5.4, three sessions that start 20 s apart
duration: 120s
measure_from: 50s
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
  - {name: m2, scheme: branch, sources: [{host: s2, start: 20s}], receivers: [r2]}
  - {name: m3, scheme: branch, sources: [{host: s3, start: 40s}], receivers: [r3]}
