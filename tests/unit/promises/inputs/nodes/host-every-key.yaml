format: 1
name: sender
address: 10.0.0.1
rate: 80Mbit
sessions:
  - name: video
    id: 1
    scheme: STPC
    group: 239.1.0.1
    sources: [10.0.0.1, 10.0.0.2]
    params: {max_rate: 3Mbit, desired: {default: 9kB, s1: 6kB}}
    path:
      bottleneck: 4Mbit
      fastest: 10Mbit
      sessions: 2
      rtt: 30ms
      hop_rtt: 12ms
      hops: 3
      queue: 50kB
      red_min: 20kB
      sources: 1
      receiver_rtts: [10ms, 30ms]
  - {name: layers, id: 65535, scheme: gmcc, group: 239.2.0.1, sources: [10.0.0.1], params: {layers: 3}}
  - {name: talk, id: 2, scheme: damped, group: 239.1.0.2, sources: [10.0.0.1, 10.0.0.2]}
