"""The real commands on a LAN of network namespaces, beside traffic that knows nothing of them."""
