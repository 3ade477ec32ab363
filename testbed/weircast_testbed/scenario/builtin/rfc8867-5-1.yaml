# The queue holds 300 ms of the first rate, and keeps its size in bytes.
name: rfc8867-5-1
description: RFC 8867 case 5.1, one session on a link whose rate changes
duration: 100s
measure_from: 10s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 1Mbit, delay: 48ms, queue: 37.5kB}
  - {from: s1, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r1, rate: 20Mbit, delay: 1ms}
sessions:
  - {name: m1, scheme: branch, sources: [s1], receivers: [r1]}
events:
  - {at: 40s, link: [a, b], rate: 2.5Mbit}
  - {at: 60s, link: [a, b], rate: 0.6Mbit}
  - {at: 80s, link: [a, b], rate: 1Mbit}
