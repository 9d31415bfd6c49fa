//! Tencent Cloud's request signature, TC3-HMAC-SHA256, for a POST of JSON to `/`.

use data_encoding::HEXLOWER;
use gatebook_domain::Time;
use sha2::{Digest, Sha256};

use super::hmac_sha256;

pub(super) const CONTENT_TYPE: &str = "application/json; charset=utf-8";
const ALGORITHM: &str = "TC3-HMAC-SHA256";
const SIGNED_HEADERS: &str = "content-type;host";

pub(super) struct Request<'a> {
    pub(super) service: &'a str,
    pub(super) host: &'a str,
    pub(super) body: &'a str,
    pub(super) time: Time,
}

impl Request<'_> {
    pub(super) fn authorization(&self, secret_id: &str, secret_key: &str) -> String {
        let hash = |text: &str| HEXLOWER.encode(&Sha256::digest(text));
        let headers = format!("content-type:{CONTENT_TYPE}\nhost:{}\n", self.host);
        let canonical = ["POST", "/", "", &headers, SIGNED_HEADERS, &hash(self.body)].join("\n");

        let scope = [&self.time.utc().date_naive().to_string(), self.service, "tc3_request"];
        let key = scope
            .iter()
            .fold(format!("TC3{secret_key}").into_bytes(), |key, part| hmac_sha256(&key, part));
        let scope = scope.join("/");
        let to_sign =
            [ALGORITHM, &self.time.unix().to_string(), &scope, &hash(&canonical)].join("\n");
        let signature = HEXLOWER.encode(&hmac_sha256(&key, &to_sign));
        format!(
            "{ALGORITHM} Credential={secret_id}/{scope}, SignedHeaders={SIGNED_HEADERS}, Signature={signature}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signature_matches_tencents_published_example() {
        let request = Request {
            service: "cvm",
            host: "cvm.tencentcloudapi.com",
            body: r#"{"Limit": 1, "Filters": [{"Values": ["\u672a\u547d\u540d"], "Name": "instance-name"}]}"#,
            // Already the next day in Beijing.
            time: "2019-02-26T00:44:25+08:00".parse().unwrap(),
        };
        assert_eq!(
            request.authorization("ID", "Gu5t9xGARNpq86cd98joQYCN3EXAMPLE"),
            "TC3-HMAC-SHA256 Credential=ID/2019-02-25/cvm/tc3_request, SignedHeaders=content-type;host, \
             Signature=72e494ea809ad7a8c8f7a4507b9bddcbaa8e581f516e8da2f66e2c5a96525168"
        );
    }
}
