sessions:
  - {name: video, id: 1, scheme: branch, group: 239.1.0.1, sources: [10.0.0.1]}
