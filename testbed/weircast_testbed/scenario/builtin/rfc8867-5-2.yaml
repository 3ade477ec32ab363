# The queue holds 300 ms of the first rate, and keeps its size in bytes.
name: rfc8867-5-2
description: RFC 8867 case 5.2, two sessions on a link whose rate changes
duration: 125s
measure_from: 10s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 4Mbit, delay: 48ms, queue: 150kB}
  - {from: s1, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r1, rate: 20Mbit, delay: 1ms}
  - {from: s2, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r2, rate: 20Mbit, delay: 1ms}
sessions:
  - {name: m1, scheme: branch, sources: [s1], receivers: [r1]}
  - {name: m2, scheme: branch, sources: [s2], receivers: [r2]}
events:
  - {at: 25s, link: [a, b], rate: 2Mbit}
  - {at: 50s, link: [a, b], rate: 3.5Mbit}
  - {at: 75s, link: [a, b], rate: 1Mbit}
  - {at: 100s, link: [a, b], rate: 2Mbit}
