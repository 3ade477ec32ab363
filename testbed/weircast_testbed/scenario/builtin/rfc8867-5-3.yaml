# The queue holds 300 ms of the first rate, and keeps its size in bytes.
name: rfc8867-5-3
description: RFC 8867 case 5.3, a session each way, so that feedback meets a queue
duration: 100s
measure_from: 10s
switches: [a, b]
plain: [a, b]
links:
  - {from: a, to: b, rate: 2Mbit, delay: 48ms, queue: 75kB}
  - {from: s1, to: a, rate: 20Mbit, delay: 1ms}
  - {from: b, to: r1, rate: 20Mbit, delay: 1ms}
  - {from: s2, to: b, rate: 20Mbit, delay: 1ms}
  - {from: a, to: r2, rate: 20Mbit, delay: 1ms}
sessions:
  - {name: m1, scheme: branch, sources: [s1], receivers: [r1]}
  - {name: m2, scheme: branch, sources: [s2], receivers: [r2]}
events:
  - {at: 20s, link: [a, b], rate: 1Mbit, back: {rate: 2Mbit}}
  - {at: 35s, link: [a, b], rate: 1Mbit, back: {rate: 0.8Mbit}}
  - {at: 40s, link: [a, b], rate: 0.5Mbit, back: {rate: 0.8Mbit}}
  - {at: 60s, link: [a, b], rate: 2Mbit, back: {rate: 0.8Mbit}}
  - {at: 70s, link: [a, b], rate: 2Mbit, back: {rate: 2Mbit}}
