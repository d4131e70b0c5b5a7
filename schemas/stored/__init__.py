"""What ssclass stores: manifests, tables, certificates and hunts."""
