format: 1
name: s1
address: 10.0.0.254
sessions: host-every-key.yaml
dataplane: BMv2
bmv2: {grpc: "unix:p4.sock", thrift_port: 9091, device_id: 7}
query_interval: 500ms
bridge: true
ports:
  - {interface: eth1, rate: 100Mbit, routes: [10.0.0.0/24]}
  - {interface: eth2, rate: 4Mbit, aqm: red, routes: [10.0.0.3, 10.0.1.0/24]}
  - interface: eth3.100
    rate: 10Mbit
    queue: 30kB
    aqm: red
    red: {min: 15%, max: 45%, probability: 5%, weight_shift: 7}
