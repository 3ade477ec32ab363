"""Maps of real networks, in GML and GraphML, as a scenario's switches and links."""
