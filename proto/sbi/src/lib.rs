//! The HTTP/2 client and server of the service-based interface (TS 29.500).
