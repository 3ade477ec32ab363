address: 10.0.0.254
sessions:
  - {name: video, id: 1, scheme: branch, group: 239.1.0.1, sources: [10.0.0.1]}
ports:
  - {interface: eth1, rate: 100Mbit, routes: [10.0.0.1]}
  - {interface: eth2, rate: 4Mbit}
