//! The status page. Its files hold no data: the script asks the API for that.

use amfset_sbi_model::{Body, Response};

/// Even a name that got into the page as markup could run nothing and load nothing.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub fn file(path: &str) -> Option<Response> {
    let (media_type, text) = match path {
        "/" => ("text/html; charset=utf-8", include_str!("index.html")),
        "/page.js" => ("text/javascript; charset=utf-8", include_str!("page.js")),
        "/page.css" => ("text/css; charset=utf-8", include_str!("page.css")),
        _ => return None,
    };
    let response = Response::new(200).with_body(Body::new(media_type, text));
    Some(response.with_header("content-security-policy", POLICY).with_header("x-content-type-options", "nosniff"))
}
