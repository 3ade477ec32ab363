# No multicast: this checks the simulator's TCP against the kernel's. How a link is split between
# unequal round trips depends on the details of both, where equal flows would agree by symmetry.
name: reno-bottleneck
description: Three near and three far TCP Reno flows share one 10 Mbit/s bottleneck
duration: 90s
measure_from: 10s
switches: [s1, s2]
links:
  - {from: near, to: s1, rate: 100Mbit, delay: 2ms}
  - {from: far, to: s1, rate: 100Mbit, delay: 22ms}
  - {from: s1, to: s2, rate: 10Mbit, delay: 6ms, queue: 100kB, aqm: red}
  - {from: s2, to: sink, rate: 100Mbit, delay: 2ms}
flows:
  - {name: near, kind: tcp, from: near, to: sink, count: 3}
  - {name: far, kind: tcp, from: far, to: sink, count: 3}
