//! Header names (TS 29.500 5.2.2 and 5.2.3), in the lower case of HTTP/2.

pub const AUTHORIZATION: &str = "authorization";
pub const BINDING: &str = "3gpp-sbi-binding";
pub const CALLBACK: &str = "3gpp-sbi-callback";
pub const LOCATION: &str = "location";
pub const RETRY_AFTER: &str = "retry-after";
pub const ROUTING_BINDING: &str = "3gpp-sbi-routing-binding";
pub const TARGET_API_ROOT: &str = "3gpp-sbi-target-apiroot";
pub const TARGET_NF_ID: &str = "3gpp-sbi-target-nf-id";
pub const USER_AGENT: &str = "user-agent";
