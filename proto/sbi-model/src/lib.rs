//! Service-based interface messages: 3GPP JSON and multipart bodies.
